"""The DC network: islands, flows, shift and outage factors, and the screening of flow limits."""
