"""`backtest`: what the promises of past days would have done.

Start at `study.py`. `replay.py` tries one day's promises, which `promise.py` makes, and `score.py`
judges them all.
"""
