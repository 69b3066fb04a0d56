"""Readers of network files: pandapower, MATPOWER, Swiss-PDGs and SimBench.

Start at `read_network` in formats.py, which turns any of them into a pandapower net. radial.py then
reduces that net to the feeder that the model uses.
"""
