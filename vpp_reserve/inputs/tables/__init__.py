"""The one reader and writer of users' tables, in CSV or xlsx.

A file becomes text in files.py and rows of text cells in reader.py. columns.py finds the wanted
columns and reads their values; start there. cells.py and times.py parse a single cell.
"""
