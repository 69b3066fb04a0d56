"""A `Problem` compiled once to matrices, and solved for any z on a persistent solver.

Start with `driver.py`: the largest reserve g(z), the cheapest operation, and a Benders cut. All
solve the LP of `relaxation.py`, and then go as far as `effort.py` says. `sum.py` adds up the
drivers of a pool's members and of a large case's parts, and `cost.py` is the ε loop.
"""
