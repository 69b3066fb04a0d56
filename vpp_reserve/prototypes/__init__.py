"""Stands a few prototypes in for a large fleet, so that its size hardly adds to the time.

A prototype is an ordinary device with the tightest limits of a cluster of similar ones, each of
which follows a share of it. Start with `choose.py`, which splits clusters until they lose little.
`rules.py` and `heat_pumps.py` say how devices follow, and `handing_back.py` returns to them.
"""
