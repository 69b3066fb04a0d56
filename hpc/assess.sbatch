#!/bin/bash
# One window on MPI ranks. `vpp-reserve submit` writes such a script for you; this one is to copy.
#
#   sbatch hpc/assess.sbatch CASE --out RUN [other options of assess]
#
#SBATCH --job-name=vpp-reserve
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@120

# module load openmpi; source ~/venv/bin/activate

# MPICH crashes on the shared memory of a killed start, unless the step has a new number.
for _ in $(seq "${SLURM_RESTART_COUNT:-0}"); do srun --nodes=1 --ntasks=1 true; done

# Open MPI needs --mpi=pmix.
srun --mpi=pmi2 --kill-on-bad-exit=0 --wait=30 vpp-reserve assess "$@" --resume
status=$?

# 75: stopped by a signal, with the work saved. A cancelled job is no longer RUNNING.
if [ $status -eq 75 ] && [ "$(squeue -h -j "$SLURM_JOB_ID" -o %T)" = RUNNING ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
