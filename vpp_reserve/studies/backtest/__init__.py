"""`backtest`: what the promises of past days would have done.

Start at `study.py`. `replay.py` makes and tries one day's promises, and `score.py` judges them all.
"""
