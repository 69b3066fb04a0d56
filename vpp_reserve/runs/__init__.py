"""Results in memory and on disk, and the lifecycle of the jobs that make them.

Start at job.py: check, lock, resume, write, tidy up. folder.py writes and reads a finished folder,
checkpoint.py keeps an unfinished one, and guards.py keeps outputs off users' files. The stored
results are described in run.py, day.py, verification.py and fcrd.py.
"""
