"""The model compiled once to matrices, and solved for any z on a persistent solver.

`reserve.py` is g(z), the reserve of one realisation, and `cost.py` is the ε loop that gives C(ε).
Both solve the LP of `relaxation.py`, round it in `diving.py`, and go on to `branching.py` where the
MIP gap matters. `pooled.py` adds up the cases of a pool, and `split.py` the parts of a large case.
"""
