"""The steps of assessing a window, which `assess`, `day`, `verify` and the studies share.

Start at pipeline.py, which calls them in order for one window. runner.py runs many windows, in one
job or as the parts of a job array.
"""
