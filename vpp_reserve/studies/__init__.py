"""Studies of product design and the backtest, each of which assesses many windows.

Start at study.py in duration/, sweep/ or backtest/. What they share is here: summaries.py,
results.py, page.py and folder.py. pages.py finds the report of any of them, or of a run.
"""
