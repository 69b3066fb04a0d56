"""What is said about a result, worded once. Start at sheet.py; run.py lists the facts of a run.

text.py, notebook.py and ../report/page.py lay out any sheet. The results of reserve/, studies/ and
fcrd/ have their facts in a facts.py beside them.
"""
