"""Tries the linear model's solutions in an AC power flow, and tightens the limits that they break.

Start with `reserve.py`, which does so for one draw. `power_flow.py` runs the flows.
"""
