"""Running the installed command as a user would."""

import gc
import io
import logging
import os
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from support.places import ROOT, require

COMMAND = [sys.executable, "-m", "vpp_reserve"]
UNDRAWN_COMMAND = [sys.executable, "-m", "support.undrawn"]


def environment(**extra):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    modules = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    return {**os.environ, "PATH": path, "PYTHONPATH": modules, **extra}


def execute(words, *, cwd=None, env=None, timeout=600):
    return subprocess.run(
        [str(word) for word in words],
        cwd=cwd,
        env=environment(**(env or {})),
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def cli(*words, **options):
    return execute([*COMMAND, *words], **options)


def cli_here(*words, cwd="."):
    """As `cli`, but in this process, which spares the imports. A traceback is raised."""
    from vpp_reserve.cli import main

    words, log = ["vpp-reserve", *map(str, words)], logging.getLogger("vpp_reserve")
    level, thresholds, status = log.level, gc.get_threshold(), 0
    with (
        chdir(cwd),
        redirect_stdout(io.StringIO()) as output,
        redirect_stderr(io.StringIO()) as errors,
        patch.object(sys, "argv", words),
        patch.object(main, "ignore_signals"),
        patch.multiple(log, handlers=[], propagate=log.propagate),
    ):
        try:
            main.main()
        except SystemExit as end:
            status = end.code
        finally:
            log.setLevel(level)
            gc.set_threshold(*thresholds)
    return subprocess.CompletedProcess(words, status, output.getvalue(), errors.getvalue())


def mpiexec(ranks):
    found = shutil.which("mpiexec", path=environment()["PATH"])
    require(found, "there is no mpiexec; the extra 'mpich' gives one")
    return [found, "-n", ranks]
