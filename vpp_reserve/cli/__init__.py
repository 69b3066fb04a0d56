"""The command line: arguments in, text out. Each command is a thin call of the library.

Start at main.py, which lists the commands by job; help.py says which of their options are usual.
long_command.py runs those that can be stopped and resumed, and submission.py queues them with the
SLURM script of parallel/batch_script.py. Commands import the engine only when they run, so that
--help is quick.
"""
