# Needs only Python and make. Everything else is installed into .venv, which runs the Python of .python-version.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraints constraints.txt

.PHONY: demo test thorough quick lowest lint format install constraints openapi pictures release-database

demo: .venv/installed  ## Start the service, fit the examples and print predictions; ARGS="--port 8001" passes options
	$(BIN)/isopleth demo $(ARGS)

test: .venv/installed-dev  ## Run all but the longest tests, on Postgres and Redis too where they answer
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not thorough" $(ARGS)

thorough: .venv/installed-dev  ## Run the longest tests: more comparisons with other samplers, and more faults
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m thorough $(ARGS)

quick: .venv/installed-dev  ## Run the tests that neither fit a model nor start a process
	$(BIN)/pytest -m "not slow and not thorough" $(ARGS)

# Between them, these read every kind of file, fit on both deployments, and write every kind of answer.
LOWEST_TESTS := tests/inputs tests/deployment tests/sampling/test_runtime.py tests/sampling/test_algebra.py \
	tests/service/test_predictions.py tests/service/test_results.py tests/service/test_surfaces.py \
	tests/service/test_uploads.py tests/storage
LOWEST := .venv/lowest

lowest: $(BIN)/uv  ## Run fits on the lowest version of each dependency that pyproject.toml allows
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile pyproject.toml --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: \
		--output-file $(LOWEST)/pins.txt
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(LOWEST) --constraints $(LOWEST)/pins.txt --editable . --group dev
	$(LOWEST)/bin/pytest -o cache_dir=$(LOWEST)/cache $(LOWEST_TESTS) $(ARGS)

lint: .venv/installed-dev  ## Check style, types, the direction of imports and the Compose file
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

install: .venv/installed

constraints: $(BIN)/uv  ## Pin new dependencies; ARGS=--upgrade moves the old pins too
	$(BIN)/uv pip compile pyproject.toml --group dev --universal --python $(BIN)/python \
		--quiet --no-header --no-annotate --output-file constraints.txt $(ARGS)

openapi: .venv/installed-dev  ## Record additions to the API in docs/openapi.json
	$(BIN)/python -m tests.promises.contract

pictures: .venv/installed-dev  ## Run the examples, and redraw the pictures in docs/images
	$(BIN)/python -m tests.dashboard.pictures docs/images
	$(BIN)/python -m docs.images.draw

release-database: .venv/installed-dev  ## Store this release's sample database, which later ones must still read
	$(BIN)/python -m tests.promises.releases

# uv finds the Python of .python-version, or downloads it. An environment of another Python is made anew.
BOOTSTRAP := .venv/bootstrap

$(BIN)/uv: .python-version
	rm -rf .venv
	$(PYTHON) -m venv $(BOOTSTRAP)
	$(BOOTSTRAP)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(BOOTSTRAP)/bin/uv venv --quiet --allow-existing .venv
	$(BOOTSTRAP)/bin/uv pip install --quiet --python $(BIN)/python uv
	rm -r $(BOOTSTRAP)
	@touch $@

.venv/installed: pyproject.toml constraints.txt $(BIN)/uv
	@echo "Installing into .venv"
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) --group dev
	@touch $@
