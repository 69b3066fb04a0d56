"""`vpp-reserve import`: publishers' downloads and charging exports become clean tables.

Start at import_table.py. layouts.py lists the publishers. source.py opens one file, with roles.py,
row_choice.py, clocks.py and column_units.py. series.py and sessions.py join the rows of several.
"""
