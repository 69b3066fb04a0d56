"""How the reliable quantity and its cost change with any settings, all on the same draws.

Start at study.py. results.py has the table, and page.py the report.
"""
