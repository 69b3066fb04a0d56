"""Learning a window's uncertainty from the user's past. docs/history.md gives the methods.

Start at `past.py`, which keeps all that came after the cut-off away from `errors.py` and
`sessions.py`. A column without a past gets the errors of `typical.py`. `doubts.py` warns of a
history that may mislead.
"""
