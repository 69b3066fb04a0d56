"""The MILP of docs/model.md as Pyomo blocks. Injection into the grid is positive.

Start with `build.py`, its table of contents. `devices/` has the equations of each kind of device.
"""
