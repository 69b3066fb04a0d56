"""One map over tasks, run serially, on local processes or on MPI ranks; and SLURM.

The SLURM script is in batch_script.py, its settings in site.py, and the calls of sbatch and squeue
in slurm.py. For the map, start at executor.py; launch.py chooses between local.py and ranks.py.
journal.py saves finished tasks, so that a run can resume.
"""
