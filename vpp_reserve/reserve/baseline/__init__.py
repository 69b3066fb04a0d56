"""Chooses a baseline that is fixed in advance. docs/baseline.md gives the method.

Start with chooser.py. It runs search.py, whose rounds add the cuts on which master.py proposes a
baseline. prices.py gives the supply curve of a window whose baseline was chosen.
"""
