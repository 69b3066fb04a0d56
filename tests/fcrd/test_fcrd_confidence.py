import numpy as np
import pytest
from scipy.stats import betabinom

from support.fcrd_fleets import AUDIT_DAYS, audit, fitted_bids, generated_hours
from vpp_reserve.fcrd import Rules
from vpp_reserve.fcrd.confidence import Audits, backed_off


def test_backed_off_bids_pass_fresh_audits_and_plain_ones_do_not():
    """One fleet's audits share its bids and so its luck; it takes many fleets to see the rate."""
    passed = {None: [], 0.95: []}
    for seed in range(48):
        hours = generated_hours(200, 4 * AUDIT_DAYS, seed)
        known, *fresh = hours.days.reshape(4, AUDIT_DAYS)
        for confidence, verdicts in passed.items():
            bids_kw = fitted_bids(hours, known, confidence)
            assert bids_kw.sum() > 500
            verdicts += [audit(hours, days, bids_kw) <= 0.1 for days in fresh]
    assert np.mean(passed[0.95]) >= 0.93
    assert np.mean(passed[None]) < 0.75


def test_the_chance_allows_for_the_known_days_being_a_sample():
    """Days that are wholly short or wholly good give a beta-binomial count."""
    totals = np.stack([np.arange(60) % 15 == 0, np.ones(60)])
    chance = Audits(60, Rules(audit_days=6, epsilon=0.2), seed=0).pass_chance(totals)
    assert chance == pytest.approx(betabinom(6, 4 * 2 / 3, 56 * 2 / 3).cdf(1), abs=0.015)


def test_bad_days_in_a_row_lower_the_chance_and_hours_without_a_bid_do_not_raise_it():
    audits, day, hours = Audits(90, Rules(), seed=0), np.arange(90), np.full(90, 24)
    spread = audits.pass_chance(np.stack([24 * (day % 15 == 0), hours]))
    assert audits.pass_chance(np.stack([24 * (day < 6), hours])) < spread - 0.02
    assert audits.pass_chance(np.stack([6 * (day % 15 == 0), hours / 4])) == spread


def test_backing_off_stops_at_the_rule_and_can_fail():
    assert backed_off(lambda _: 1, 0.1, 0.95) == 0.1
    assert backed_off(lambda _: 0.9, 0.1, 0.95) is None
    assert 0.049 < backed_off(lambda epsilon: 1 - epsilon, 0.1, 0.95) <= 0.05
