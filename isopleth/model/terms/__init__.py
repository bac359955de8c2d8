"""The addends of the linear predictor. A module here defines a kind of term by subclassing `Term`."""

import pkgutil
from importlib import import_module

from isopleth.model.terms.base import KINDS, Conditional, Term
from isopleth.support import Support
from schemas.model import ModelSpec, TermSpec

for module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{module.name}")

__all__ = ["KINDS", "Conditional", "Term", "kind_of", "kinds_in"]


def kind_of(spec: TermSpec, support: type[Support] = Support) -> type[Term] | None:
    """None if the type needs an `over` and has none, or the other way round, or cannot be read over this support."""
    return next((kind for kind in KINDS if kind.serves(spec) and kind.support is support), None)


def kinds_in(model: ModelSpec) -> list[tuple[str, type[Term]]]:
    """The type and the kind of each term that has one, for what must be known before there is a dataset."""
    return [(term.type, kind) for term in model.all_terms.values() if (kind := kind_of(term))]
