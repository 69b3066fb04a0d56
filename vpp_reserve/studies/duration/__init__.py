"""Which duration of product a fleet supplies best, against the system's need for balancing.

Start at study.py. need.py reads the need, objectives.py scores each duration, and recommend.py
chooses one. results.py has the tables, and page.py the report.
"""
