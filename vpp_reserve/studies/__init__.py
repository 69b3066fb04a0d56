"""Studies of product design, each of which assesses many windows.

Start at duration/study.py or sweep/study.py. What the two share is here: plan.py, results.py,
page.py and folder.py. report.py draws the report of a study or a run again.
"""
