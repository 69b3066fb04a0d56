from hypothesis import given
from hypothesis import strategies as st

from vpp_reserve.parallel.teams import Dispatcher
from vpp_reserve.reserve.stages.runner import ArrayPart

weights = st.lists(st.floats(1, 200), min_size=1, max_size=40)


@given(weights, st.integers(2, 300), st.randoms())
def test_every_job_runs_once_and_no_rank_is_in_two_teams(weights, ranks, random):
    dispatcher, running, done = Dispatcher(weights, ranks), {}, []
    while not dispatcher.finished:
        while started := dispatcher.start():
            running[started[0]] = started[1]
        busy = [rank for team in running.values() for rank in team]
        assert len(busy) == len(set(busy) & set(range(ranks)))
        done.append(random.choice(sorted(running)))
        del running[done[-1]]
        dispatcher.finish(done[-1])
    assert sorted(done) == list(range(len(weights)))


@given(weights, st.integers(1, 50))
def test_the_parts_share_out_every_window_evenly(weights, parts):
    shares = [ArrayPart(number, parts).windows(weights) for number in range(1, parts + 1)]
    assert sorted(window for share in shares for window in share) == list(range(len(weights)))
    loads = [sum(weights[window] for window in share) for share in shares]
    assert max(loads) - min(loads) <= max(weights) + 1e-6
