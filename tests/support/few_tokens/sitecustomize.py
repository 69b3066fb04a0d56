"""A mock of Gurobi's token server, for every Python that has this folder on its path.

The real gurobipy solves, but each environment must first lock one of the files in $GUROBI_TOKENS.
"""

import fcntl
import os
from pathlib import Path

import gurobipy


class Env(gurobipy.Env):
    def __init__(self, *args, **kwargs):
        for path in Path(os.environ["GUROBI_TOKENS"]).iterdir():
            token = path.open("w")
            try:
                fcntl.flock(token, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                token.close()
                continue
            super().__init__(*args, **kwargs)
            self._token = token
            return
        raise gurobipy.GurobiError(10009, "Request denied: use limit exceeded")


gurobipy.Env = Env
