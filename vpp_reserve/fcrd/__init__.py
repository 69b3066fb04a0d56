"""FCR-D bids for fleets of electric vehicles under the P90 rule.

The method is that of Lunde, Damm, Gade and Kazempour, "Aggregator of Electric Vehicles Bidding in
Nordic FCR-D Markets: A Chance-Constrained Program", which comments call the paper. Start at
bidding.py for tomorrow's bids, or backtesting.py; rules.py states the P90 rule, and methods.py has
the best bid under it. The names in __init__.pyi are the public API, each imported on first use.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
