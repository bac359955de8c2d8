"""Distributions of the response. A module here defines a family by subclassing `Family`; that registers it."""

import pkgutil
from functools import cache
from importlib import import_module

from isopleth.model.families.base import FAMILIES, Family
from isopleth.model.families.zero_inflated import ZeroInflated
from schemas.model import ModelSpec

for module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{module.name}")

__all__ = ["FAMILIES", "Family", "family_of"]

# One object for each, since compiled samplers are looked up by it.
_with_extra_zeros = cache(ZeroInflated)


def family_of(model: ModelSpec) -> Family:
    family = FAMILIES[model.family]
    return _with_extra_zeros(family) if model.zero_inflated else family
