"""HiGHS and Gurobi behind one protocol. No other code sees a solver's own types or status codes.

Start with `protocol.py`. `choose.py` finds a solver by name, and tests Gurobi's licence.
"""
