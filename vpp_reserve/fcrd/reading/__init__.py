"""The readers of FCR-D's input files, one for each kind of table.

Start at fcrd/history.py, which picks the reader for each of a fleet's files. fcrd/market.py calls
the readers of prices and activation.
"""
