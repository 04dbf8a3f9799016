"""The HTTP API. Its process never loads a solver, and leaves cases and results to helper processes."""
