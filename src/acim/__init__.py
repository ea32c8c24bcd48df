"""Invariant densities of interval maps, with their statistics and errors.

The names in __init__.pyi are the public interface; the modules behind them are not. Each name is imported on
first use, so that `acim --help` does not wait for NumPy.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
