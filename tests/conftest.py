import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# The tests fill the cores themselves, and BLAS threads would only spin. NumPy is not loaded yet.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def _no_pictures():
    """Drawing takes longer than a small backtest. `write_report` and the commands still draw."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vpp_reserve.studies.folder.draw_study", lambda _: b"")
        patch.setattr("vpp_reserve.reserve.day.draw_run", lambda _: b"")
        yield


def pytest_collection_finish():
    """Keep the garbage collector from walking every imported library again and again."""
    gc.freeze()
    gc.set_threshold(50_000)
