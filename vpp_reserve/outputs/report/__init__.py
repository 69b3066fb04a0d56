"""The report.html of a run. Start at pages.py, which lists the sections that other files fill.

page.py (facts, text and tables) and charts.py also serve the reports of studies and of FCR-D.
"""
