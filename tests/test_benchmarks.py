"""The benchmarks are too slow to run here, but they must keep up with the code that they import."""

import pkgutil
from importlib import import_module

import benchmarks
from benchmarks.peers.problem import Problem
from benchmarks.small_fits import small_fit_in_time
from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from schemas.request import FitCreate

NEED_PEERS = ("benchmarks.peers.with_pymc", "benchmarks.peers.with_stan")


def test_every_benchmark_can_be_imported_and_says_what_it_is():
    names = [module.name for module in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]
    assert len(names) > 30
    assert all(import_module(name).__doc__ for name in names if name not in NEED_PEERS)


def test_a_peer_gets_each_rows_effect_of_each_term():
    problem = Problem(prepare_fit(FitCreate.model_validate(small_fit_in_time()), Limits()))
    assert [term.shocks_shape for term in problem.terms] == [(1, 12), (3, 1), (3, 12)]
    assert [len(set(term.effect_of_row)) for term in problem.terms] == [12, 4, 48]
