"""How often bids pass fresh audits, with `--confidence off` and 0.95.

PYTHONPATH=tests python tests/benchmarks/fcrd_confidence.py generated
PYTHONPATH=tests python tests/benchmarks/fcrd_confidence.py SESSIONS RATINGS
"""

import itertools
import sys
from pathlib import Path

import numpy as np

from support.fcrd_fleets import AUDIT_DAYS, audit, fitted_bids, generated_hours
from vpp_reserve.fcrd import Reading
from vpp_reserve.fcrd.current import as_it_is_now
from vpp_reserve.fcrd.history import read_history
from vpp_reserve.fcrd.hours import date_of
from vpp_reserve.findings import Findings

CONFIDENCES = (None, 0.95)
AUDITS = 6


def generated():
    print("| Days fitted on | Chargers | Fleets | Passed, plain | With 0.95 | Volume kept |")
    for days, chargers, fleets in ((28, 200, 40), (91, 50, 40), (91, 500, 60), (242, 200, 40)):
        passed, volumes_kw = np.zeros((2, fleets)), np.zeros(2)
        for fleet in range(fleets):
            hours = generated_hours(chargers, days + AUDITS * AUDIT_DAYS, [days, chargers, fleet])
            for i, confidence in enumerate(CONFIDENCES):
                bids_kw = fitted_bids(hours, hours.days[:days], confidence)
                fresh = hours.days[days:].reshape(AUDITS, AUDIT_DAYS)
                passed[i, fleet] = np.mean([audit(hours, own, bids_kw) <= 0.1 for own in fresh])
                volumes_kw[i] += bids_kw.sum()
        # One fleet's audits share its bids, so the standard error is taken over fleets.
        rates = [f"{p.mean():.1%} ± {100 * p.std(ddof=1) / fleets**0.5:.1f}" for p in passed]
        kept = f"{volumes_kw[1] / volumes_kw[0]:.1%}"
        print("", days, chargers, fleets, *rates, kept, "", sep=" | ", flush=True)


def measured(sessions, ratings):
    """Each quarter's bids are held through the next."""
    history = read_history([Path(sessions)], Reading(ratings=ratings), 20, Findings())
    hours, fleet = history.hours, history.fleet
    quarters = hours.days[: len(hours.days) // AUDIT_DAYS * AUDIT_DAYS].reshape(-1, AUDIT_DAYS)
    print(
        "| Audit from | Chargers before, during | Short, plain | With 0.95 "
        "| Default, from all earlier days |"
    )
    for known, fresh in itertools.pairwise(quarters):
        shares = []
        for confidence in CONFIDENCES:
            bids_kw = fitted_bids(hours, known, confidence)
            shares.append(f"{audit(hours, fresh, bids_kw):.1%}" if bids_kw.any() else "no bid")
        now = as_it_is_now(history, hours.days[hours.days < fresh[0]], only_if_much_smaller=False)
        bids_kw = np.zeros((24, 2)) if now.refusal else fitted_bids(now.hours, now.days, 0.95)
        shares.append(f"{audit(hours, fresh, bids_kw):.1%}" if bids_kw.any() else "no bid")
        in_use = (np.isin(fleet.arrival_min // 1440, days) for days in (known, fresh))
        sizes = ", ".join(str(len(set(fleet.charger[own]))) for own in in_use)
        print("", date_of(fresh[0]), sizes, *shares, "", sep=" | ", flush=True)


if __name__ == "__main__":
    generated() if sys.argv[1:] == ["generated"] else measured(*sys.argv[1:])
