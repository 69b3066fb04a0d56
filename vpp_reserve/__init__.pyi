from .case.case import Case as Case
from .case.examples import init_case as init_case
from .case.importing.run import Imported as Imported
from .case.importing.run import import_table as import_table
from .case.load import load_case as load_case
from .cli.submission import Submission as Submission
from .cli.submission import submit as submit
from .errors import Fault as Fault
from .errors import InputError as InputError
from .errors import Interrupted as Interrupted
from .errors import RunError as RunError
from .results.day import Day as Day
from .results.day import DaySummary as DaySummary
from .results.folder import read_day as read_day
from .results.folder import read_run as read_run
from .results.run import Run as Run
from .results.run import Summary as Summary
from .solve.limits import Limit as Limit
from .studies.assess import assess as assess
from .studies.check import CaseCheck as CaseCheck
from .studies.check import check_case as check_case
from .studies.day import assess_day as assess_day
from .studies.forecast import ForecastReserve as ForecastReserve
from .studies.forecast import solve_forecast as solve_forecast
from .studies.status import Status as Status
from .studies.status import run_status as run_status

__version__: str
