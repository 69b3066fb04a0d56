"""Finds the bid files near an export that bid the same fleet in the same windows.

A bid's id follows from its fleet, window and direction, and stands in a file of any format. So no
record of exports is needed to know them again.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from vpp_reserve.atomic import is_among
from vpp_reserve.case.markets import MARKETS
from vpp_reserve.errors import Fault
from vpp_reserve.outputs.bids.ladder import stable_id
from vpp_reserve.outputs.bids.market import Market
from vpp_reserve.outputs.bids.offers import Offer, Supply, window_name
from vpp_reserve.runs.guards import bid_file_text
from vpp_reserve.runs.names import SUMMARY

OPPOSITE = {"up": "down", "down": "up"}

_ID = re.compile(rb"[0-9a-f]{8}-[0-9a-f]{4}-5[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}")


@dataclass(frozen=True)
class Neighbours:
    out: Path
    ids: dict[Path, frozenset[str]]  # of the bids in each file

    @classmethod
    def of(cls, out: Path, run_folder: Path | None) -> "Neighbours":
        """Read the bid files beside `out`, beside the run, and in the runs beside it."""
        folders = [out.parent]
        if run_folder is not None:
            above = run_folder.absolute().parent
            folders += [above, *(file.parent for file in above.glob(f"*/{SUMMARY}"))]
        found: dict[Path, frozenset[str]] = {}
        for folder in {folder.resolve(): folder for folder in reversed(folders)}.values():
            with suppress(OSError):
                for file in sorted(folder.iterdir()):
                    is_current = file.suffix != ".bak" and not file.name.startswith(".")
                    if is_current and (ids := _ID.findall(bid_file_text(file))):
                        found[file] = frozenset(map(bytes.decode, ids))
        return cls(out, found)

    def with_bids_of(self, supply: Supply, market: Market) -> list[Path]:
        """List the files that hold earlier versions of this supply's bids."""
        firsts = (offers[0] for offers in supply.as_sold_in(market).windows())
        own = {stable_id(offer, market, market.portfolio or supply.name, 0) for offer in firsts}
        return [file for file, ids in self.ids.items() if ids & own]

    def double_sale_faults(
        self, supply: Supply, market: Market, replaced: Path | None
    ) -> Iterator[Fault]:
        """Refuse a one-sided run whose fleet is bid the other way: each counts on all it has."""
        if not (side := supply.only_side):
            return
        held = [offers[-1] for offers in supply.windows() if offers[-1].quantity_kw]
        own, opposite, both = (
            dict(_first_ids((replace(x, direction=to) for x in held), market, supply.name))
            for to in (side, OPPOSITE[side], "symmetric")
        )
        rivals = opposite | both
        for file, ids in self.ids.items():
            is_update = is_among(file, [self.out]) and ids & (own | both).keys()
            if is_update or (replaced and is_among(file, [replaced])):
                continue
            if shared := ids & rivals.keys():
                first = min((rivals[id_] for id_ in shared), key=lambda offer: offer.start)
                cause = (
                    f"already bids this fleet for {window_name(first)}, and a run that is only "
                    f"{side}ward counts on the same devices. To bid both ways, assess with "
                    'product.direction = "symmetric" and a down_ratio. If those bids were '
                    "withdrawn or never sent, delete the file, or end its name in .bak"
                )
                yield Fault(cause, str(file))


def _first_ids(offers: Iterable[Offer], market: Market, name: str) -> Iterator[tuple[str, Offer]]:
    """Yield the ids that each window's first bid has in any product, with and without a bidder."""
    markets = [
        terms.model_copy(update={"product": sold_as})
        for terms, sold_as in product((market, Market()), (None, *MARKETS))
    ]
    for offer, terms, portfolio in product(offers, markets, {name, market.portfolio or name}):
        yield stable_id(offer, terms, portfolio, 0), offer
