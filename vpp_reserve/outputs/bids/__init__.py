"""The `export` command, which turns a run's supply curve into a market's bid file.

Start at export.py. The writers are fingrid.py (with fingrid_xml.py), regelleistung.py and table.py.
"""
