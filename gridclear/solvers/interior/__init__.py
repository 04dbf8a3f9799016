"""An interior-point method for linear programs whose few dense rows tie many small blocks together.

Flow limits are such rows. The simplex method pays for their density at every pivot, and takes more pivots the
larger the grid. Here they cost a few dozen dense matrix products, whatever the size.
"""
