"""The MILP of docs/model.md as Pyomo blocks. Injection into the grid is positive."""
