"""The model compiled once to matrices, and g(z) and C(ε) on persistent solvers."""
