import time
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
import pytest

from service.posteriors import PosteriorCache, weigh

MEGABYTE = 10**6


def megabytes(count):
    return np.zeros(count * MEGABYTE, np.uint8)


def held(cache):
    return [fit_id for fit_id in "abc" if cache.get(fit_id)]


def test_the_least_recently_used_fit_makes_room():
    cache = PosteriorCache(5 * MEGABYTE)
    cache.add("a", None, megabytes(2))
    cache.add("b", None, megabytes(2))
    cache.get("a")
    cache.add("c", None, megabytes(2))
    assert held(cache) == ["a", "c"]


def test_what_is_derived_from_a_fit_counts_and_so_does_its_later_growth():
    cache = PosteriorCache(5 * MEGABYTE)
    *_, last = (cache.add(fit_id, None, megabytes(1)) for fit_id in "abc")
    derived = last.derived(lambda _: [megabytes(2)])
    assert held(cache) == ["b", "c"]
    derived.append(megabytes(9))
    cache.trim()
    assert held(cache) == ["c"]


def test_a_thing_is_derived_once_however_many_ask_at_once():
    fit, builds = PosteriorCache(MEGABYTE).add("a", None, megabytes(0)), []

    def build(_):
        builds.append(time.sleep(0.05))
        return object()

    assert fit.peek(build) is None
    with ThreadPoolExecutor(8) as threads:
        assert set(threads.map(fit.derived, [build] * 8)) == {fit.peek(build)}
    assert len(builds) == 1


def test_weighing_finds_arrays_behind_views_and_caches_and_counts_each_once():
    shared, remembered = megabytes(3), lru_cache(megabytes)
    remembered(2)
    assert weigh({"views": (shared[:10], shared[10:]), "cache": remembered}) == pytest.approx(5 * MEGABYTE, rel=0.01)
