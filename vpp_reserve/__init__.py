"""How much reserve a virtual power plant can promise, and at what price.

The names in __init__.pyi are the public API. Everything else may change between releases. Each is
imported on first use, so that workers and `--help` do not wait for pandapower and Pyomo.
"""

from importlib.metadata import version as _version

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__version__ = _version("vpp-reserve")
