"""The optimisation model, one function per constraint family."""
