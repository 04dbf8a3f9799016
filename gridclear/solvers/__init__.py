"""Sparse programs and the two solvers that take them: CBC and HiGHS."""
