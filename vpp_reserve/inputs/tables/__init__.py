"""The one reader and writer of users' tables, in CSV or workbooks.

reader.py turns a file into rows of text cells, with files.py, csv_text.py, workbook.py and
header.py; frames.py holds the cells of a DataFrame.
columns.py finds the wanted columns and reads their values; start there. cells.py and
times.py parse a single cell, and statements.py reads what the lines above a header say.
"""
