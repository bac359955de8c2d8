"""Posteriors held in memory, with whatever has been derived from them, up to a number of bytes."""

import gc
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import shapely

from isopleth.posterior import Posterior

_BYTES_A_VERTEX = 24


class LoadedFit:
    """A fit that has succeeded."""

    def __init__(self, fit_id: str, name: str | None, posterior: Posterior, on_growth: Callable[[], None]) -> None:
        self.id, self.name, self.posterior = fit_id, name, posterior
        self._on_growth = on_growth
        # Each value has the type that its own `build` returns.
        self._derived: dict[Hashable, Any] = {}
        self._building: dict[Hashable, threading.Lock] = {}

    def derived[T](self, build: Callable[[Posterior], T], key: Hashable | None = None) -> T:
        """`build(posterior)`, computed once for each `key`, which is `build` itself unless given. It may block."""
        key = build if key is None else key
        if key not in self._derived:
            with self._building.setdefault(key, threading.Lock()):
                if key not in self._derived:
                    self._derived[key] = build(self.posterior)
                    self._on_growth()
        return self._derived[key]

    def peek(self, key: Hashable) -> Any:  # noqa: ANN401 (it has the type that its own `build` returns)
        """What `derived` holds under this key, or None; it never blocks."""
        return self._derived.get(key)

    def weigh(self) -> int:
        return weigh((self.posterior, self._derived))


class PosteriorCache:
    """The fits used most recently. The very last is kept whatever its size, so that it is not loaded for every tile.

    A library's cache, such as cachetools', weighs an item only when it is put in, and these grow as they are used.
    This one does not know of deletes in other processes: ask the database whether a fit exists before asking here.
    """

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._fits: OrderedDict[str, LoadedFit] = OrderedDict()
        self._bytes: dict[str, int] = {}
        # A derived object may fill caches of its own as it is used, so its fit is weighed again.
        self._used: set[str] = set()
        self._lock = threading.Lock()

    def get(self, fit_id: str) -> LoadedFit | None:
        with self._lock:
            if fit := self._fits.get(fit_id):
                self._fits.move_to_end(fit_id)
                self._used.add(fit_id)
            return fit

    def add(self, fit_id: str, name: str | None, posterior: Posterior) -> LoadedFit:
        fit = LoadedFit(fit_id, name, posterior, lambda: self.trim(fit_id))
        with self._lock:
            self._fits[fit_id] = fit
        self.trim(fit_id)
        return fit

    def discard(self, fit_id: str) -> None:
        with self._lock:
            self._fits.pop(fit_id, None)
            self._bytes.pop(fit_id, None)

    def trim(self, *grown: str) -> None:
        """Weigh the fits that have grown or been used, and drop the least recent until the rest are within bounds."""
        with self._lock:
            changed = [self._fits[fit_id] for fit_id in self._used.union(grown) if fit_id in self._fits]
            self._used.clear()
        weights = {fit.id: fit.weigh() for fit in changed}
        with self._lock:
            self._bytes |= {fit_id: weight for fit_id, weight in weights.items() if fit_id in self._fits}
            while len(self._fits) > 1 and sum(self._bytes.values()) > self._max_bytes:
                self._bytes.pop(self._fits.popitem(last=False)[0], None)


def weigh(root: object) -> int:
    """Roughly the bytes that an object holds, with all that it refers to; shared arrays count once."""
    total, waiting = 0, [root]
    seen: dict[int, object] = {}
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type | ModuleType | FunctionType):
            continue
        seen[id(item)] = item
        total += sys.getsizeof(item)
        if isinstance(item, np.ndarray):
            waiting.append(item.base)
            waiting += item.flat if item.dtype == object else ()
        elif isinstance(item, shapely.Geometry):
            total += _BYTES_A_VERTEX * int(shapely.get_num_coordinates(item))
        else:
            waiting += gc.get_referents(item)
    return total
