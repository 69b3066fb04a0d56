"""The main job: how much reserve a case or a pool can promise, and at what price.

Start at assess.py (one window), then day.py, verify.py, schedule.py and check.py, one for each
command. The steps that they share are in stages/.
"""
