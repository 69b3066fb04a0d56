import numpy as np
import pytest

from support.responses import KNOWN, Known, linear, score_subset
from vpp_reserve.errors import RunError
from vpp_reserve.estimate import chain
from vpp_reserve.estimate.interval import estimate_quantile
from vpp_reserve.estimate.subset import AT_FLOOR, CAPPED, subset_sample


def sample_of(known, risk=1e-3, **options):
    return subset_sample(known.map, known.space, risk, 1000, 0, lambda _: None, **options)


@pytest.mark.parametrize("name", KNOWN)
def test_small_bias_and_honest_intervals(name):
    score = score_subset(KNOWN[name])
    assert score.passes, score


def test_a_sampler_without_the_metropolis_rule_fails_that_test(monkeypatch):
    def accept_all(z, width, rng):
        return z + width * rng.standard_normal(len(z))

    monkeypatch.setattr(chain, "propose", accept_all)
    assert not score_subset(KNOWN["linear-2"]).passes


@pytest.mark.parametrize(("risk", "seed_share"), [(0.02, 0.1), (0.2, 0.1), (0.1, 0.25)])
def test_other_risks_and_level_probabilities(risk, seed_share):
    """With few samples, as a bias then weighs more against the scatter."""
    score = score_subset(linear(2), risk=risk, samples=300, seed_share=seed_share)
    assert score.passes, score


def test_a_constant_ends_and_says_why():
    sample = sample_of(Known(2, lambda z: 5, None))
    assert estimate_quantile(sample, 1e-3).interval == (5, 5)
    assert sample.stop_reason == CAPPED


def test_an_atom_at_zero_stops_at_once():
    sample = sample_of(Known(1, lambda z: max(0, z[0]), None), floor=0)
    assert (sample.quantile(1e-3), sample.solves, sample.stop_reason) == (0, 1000, AT_FLOOR)


def test_the_weights_are_a_distribution():
    assert sample_of(linear(3), 1e-4).weight.sum() == pytest.approx(1)


def test_nan_is_an_error_that_names_the_draw():
    with pytest.raises(RunError, match=r"NaN at z = \["):
        sample_of(Known(1, lambda z: np.nan, None))
