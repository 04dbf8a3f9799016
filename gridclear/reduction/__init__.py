"""The methods: d-UC-LP, Algorithm 1, unit responses and the certified search."""
