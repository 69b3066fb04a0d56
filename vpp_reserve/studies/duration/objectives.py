"""Availability and alignment (equations 4 to 7 of the duration paper), and the choice among them.

Supply runs over durations, seasons and hours, and need over the last two. NaN is an hour that the
clock skips or that has no reading. Any axes before these are kept.
"""

import numpy as np

from vpp_reserve.arrays import Bools, Floats

TIE = 1e-9


def normalised(profiles: Floats, axes: int) -> Floats:
    """Divide profiles by their maximum over the last `axes` axes, unless that is zero."""
    peak = np.nanmax(profiles, axis=tuple(range(-axes, 0)), keepdims=True)
    return np.asarray(profiles / np.where(peak > 0, peak, 1))


def availability(supply_kw: Floats) -> Floats:
    return np.asarray(np.nanmean(supply_kw, axis=(-2, -1)))


def alignment(supply_kw: Floats, need_mw: Floats) -> Floats:
    errors = normalised(supply_kw, 3) - normalised(need_mw, 2)[..., None, :, :]
    return np.asarray(-np.nanmean(errors**2, axis=(-2, -1)))


def pareto(available_kw: Floats, aligned: Floats) -> Bools:
    """Mark the durations that no other beats in one objective without losing in the other."""
    gains = np.stack([x[..., None, :] - x[..., None] for x in (available_kw, aligned)])
    return np.asarray(~((gains >= -TIE).all(axis=0) & (gains > TIE).any(axis=0)).any(axis=-1))


def scores(available_kw: Floats, aligned: Floats, weight: float) -> Floats:
    """Score each duration by the weighted sum of its objectives, each as a share of the best."""
    most_kw, least_error = available_kw.max(-1, keepdims=True), -aligned.max(-1, keepdims=True)
    of_most = (available_kw + TIE) / (most_kw + TIE)
    return np.asarray(weight * of_most + (1 - weight) * (least_error + TIE) / (TIE - aligned))
