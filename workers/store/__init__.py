"""Everything that the service keeps, in Redis. transitions.lua gives the layout and makes every change."""
