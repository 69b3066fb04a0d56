"""One map over tasks, run serially, on local processes or on MPI ranks."""
