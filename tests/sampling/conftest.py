import pytest

from isopleth.sampling.runtime import configure


@pytest.fixture(scope="session", autouse=True)
def runtime(worker_settings):
    configure(worker_settings["compile_cache_dir"], threads=2)


@pytest.fixture(scope="session")
def fit(runtime):
    from isopleth.sampling.fit import fit

    return lambda plan, report=lambda *_: None: fit(plan, report)
