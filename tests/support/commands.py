"""Running the installed command as a user would."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from support.places import ROOT, require

COMMAND = [sys.executable, "-m", "vpp_reserve"]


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


def mpiexec(ranks):
    found = shutil.which("mpiexec", path=environment()["PATH"])
    require(found, "there is no mpiexec; the extra 'mpich' gives one")
    return [found, "-n", ranks]
