"""`vpp-reserve import`: publishers' downloads and charging exports become clean tables.

Start at import_table.py. layouts.py lists the publishers, source.py opens one file, and series.py
and sessions.py join the rows of several.
"""
