"""The schemes. Each file here registers its own when this package is imported."""

import importlib
import pkgutil

from ..stepping.scheme import SCHEMES

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["SCHEMES"]
