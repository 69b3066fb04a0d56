"""Tries the linear model's solutions in an AC power flow, and tightens the limits that they break.

Start with `driver.py`, which does so in rounds. `trial.py` is the one check, on `power_flow.py`.
"""
