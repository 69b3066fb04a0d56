"""Chooses a baseline that is fixed in advance. docs/baseline.md gives the method.

Start with search.py, whose rounds add the cuts that master.py plans on. window.py uses it for the
quantity and the curve of one window, and nomination.py for what an auction has awarded.
"""
