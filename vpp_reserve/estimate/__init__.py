"""Estimators of a low quantile of a function g(z), where z is standard normal.

They know no power systems. The risk is the probability below the quantile. Start at methods.py,
which runs one of three, and takes its confidence limits from interval.py:
- subset.py is subset simulation. Its Metropolis step is `propose` and `run_chain` in chain.py.
  What its chains can miss, cross_check.py seeks by Benders cuts and confirm.py by plain draws.
- guided.py stratifies by Benders cuts, which learning.py collects and ranking.py applies.
- direct.py is Monte Carlo and Latin hypercube sampling.
"""
