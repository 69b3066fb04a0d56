"""A journal gives a resumed run the saved results that belong to it, and no others."""

from functools import partial, reduce

import numpy as np
import pytest

from support.stored import count_tasks
from vpp_reserve.parallel.executor import SerialExecutor
from vpp_reserve.parallel.journal import Journal, open_journal

ITEMS = [1.0, 2.0, 3.0]


def multiply(factor, item, offset=0):
    return factor * item + offset


def multiply_anew(factor, item):
    return -factor * item


@pytest.fixture
def solved(monkeypatch):
    return count_tasks(monkeypatch)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "window-0.journal"


def run(file, task=multiply, items=ITEMS, key=("context",)):
    with open_journal(file) as journal:
        return list(journal.share(SerialExecutor(), 10, *key)(task, items))


@pytest.mark.parametrize(
    "keys",
    [
        [("one",), ("other",)],
        [("one", 1), ("one", 2)],
        [("one", np.zeros(2)), ("one", np.ones(2))],
    ],
    ids=["names", "details", "arrays"],
)
def test_each_context_gets_its_own_results(file, solved, caplog, keys):
    def run_under(contexts):
        with open_journal(file) as journal:
            return [
                list(journal.share(SerialExecutor(), factor, *key)(multiply, ITEMS))
                for factor, key in contexts
            ]

    contexts = list(zip([10, 100], keys, strict=True))
    assert run_under(contexts[:1]) == [[10, 20, 30]]
    for _ in range(2):
        assert run_under(contexts) == [[10, 20, 30], [100, 200, 300]]
        assert solved.total() == 6
    assert not caplog.text


def test_each_scope_gets_its_own_results(file, solved, caplog):
    def run_in(scopes):
        found = []
        with open_journal(file) as journal:
            for factor, names in enumerate(scopes):
                scope = reduce(Journal.within, names, journal)
                found.append(scope.entries.get("factor"))
                scope.save("factor", factor)
                results = scope.share(SerialExecutor(), factor, "context")(multiply, ITEMS)
                assert list(results) == [factor * item for item in ITEMS]
        return found

    scopes = [[], ["a"], ["ab"], ["a", "b"], ['a""b']]
    assert run_in(scopes[:2]) == [None, None]
    assert run_in(scopes) == [0, 1, None, None, None]
    assert run_in(scopes[:4]) == [0, 1, 2, 3]  # a scope that is not entered is no lost work
    assert (solved.total(), caplog.text) == (15, "")


def test_another_versions_results_are_never_used(file, solved, caplog, monkeypatch):
    run(file)
    monkeypatch.setattr("vpp_reserve.parallel.journal.version", lambda _: "99")
    for _ in range(2):
        assert run(file) == [10, 20, 30]
        assert solved.total() == 6
    assert caplog.text.count("is not from this version") == 1


@pytest.mark.parametrize(
    ("change", "results"),
    [
        ({"task": multiply_anew}, [-10, -20, -30]),
        ({"task": partial(multiply, offset=1)}, [11, 21, 31]),
        ({"items": list(np.nextafter(ITEMS, 9))}, [10, 20, 30]),
        ({"key": ("another context",)}, [10, 20, 30]),
    ],
    ids=["name", "argument", "last bit", "context"],
)
def test_work_that_does_not_fit_is_redone_with_a_message(file, solved, caplog, change, results):
    run(file)
    assert run(file, **change) == pytest.approx(results)
    assert solved.total() == 6
    assert f"{file}: 3 saved tasks do not fit" in caplog.text


def test_a_task_without_a_name_is_refused(file):
    with pytest.raises(TypeError, match="by its name"):
        run(file, lambda factor, item: item)
