"""From a pool's z to the z of each of its members."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from vpp_reserve.arrays import Floats
from vpp_reserve.uncertainty.copula import Copula
from vpp_reserve.uncertainty.realisation import Uncertainty

_FAR = 9  # Φ(z) can round to 0 or 1


class PoolDraws:
    """A pool's z holds the shared coordinates, then each member's sessions, then each one's units,
    then each one's chargers, and last those of all the learnt errors, which are correlated.
    """

    def __init__(self, members: Sequence[Uncertainty]) -> None:
        self._first_learnt = members[0].shared
        self._own = [[slice(self._first_learnt)] for _ in members]
        for part in ("session_ids", "units", "chargers"):
            for own, member in zip(self._own, members, strict=True):
                own.append(
                    slice(self._first_learnt, self._first_learnt + len(getattr(member, part)))
                )
                self._first_learnt = own[-1].stop
        self._maps = Copula.joining([member.copula for member in members]).maps

    def split(self, z: Floats, *, is_uniform: bool = False) -> list[Floats]:
        """Split one draw, or several as rows. They may be given as Φ(z) instead."""
        if len(self._own) == 1:
            return [z]
        learnt, found = z[..., self._first_learnt :], []
        learnt = ndtri(learnt).clip(-_FAR, _FAR) if is_uniform else learnt
        for own, map_ in zip(self._own, self._maps, strict=True):
            mapped = ndtr(learnt @ map_.T) if is_uniform else learnt @ map_.T
            found.append(np.concatenate([*(z[..., part] for part in own), mapped], axis=-1))
        return found
