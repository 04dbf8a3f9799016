"""Prices, settlement and explanations. `explain` and what it imports load no solver and no compiler."""
