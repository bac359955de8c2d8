"""Distributions of the response. A module here defines a family by subclassing `Family`; that registers it."""

import pkgutil
from importlib import import_module

from isopleth.model.families.base import FAMILIES, Family

for module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{module.name}")

__all__ = ["FAMILIES", "Family"]
