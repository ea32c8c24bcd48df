PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
NEWEST := .venv-newest
# The highest python3.N on the PATH, unless the caller names an interpreter.
NEWEST_PYTHON ?= $(or $(shell for minor in $$(seq 40 -1 11); do command -v python3.$$minor && break; done),$(PYTHON))
TESTS ?= tests
WORKERS ?= auto

.PHONY: demo test test-long test-lowest test-newest lint bench docs examples

demo: .venv/installed
	$(BIN)/acim paper --out paper-output

test: .venv/installed-dev
	$(BIN)/pytest -q -n $(WORKERS) --maxprocesses 4 -m "not long"

test-long: .venv/installed-dev
	$(BIN)/pytest -q -n $(WORKERS) --maxprocesses 4 -m long

# Each direct dependency at its floor in pyproject.toml. The loops get their own cache, as this Numba is another.
test-lowest: $(LOWEST)/installed
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/numba $(LOWEST)/bin/pytest -q -n $(WORKERS) --maxprocesses 4 $(TESTS)

# The environment is made anew each time, since what is newest changes while this tree does not.
test-newest:
	$(NEWEST_PYTHON) -m venv --clear $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet --only-binary :all: --editable ".[test]"
	$(NEWEST)/bin/python --version
	$(NEWEST)/bin/python -m pip freeze | grep -iE '^(numba|numpy|scipy)=='
	NUMBA_CACHE_DIR=$(abspath $(NEWEST))/numba $(NEWEST)/bin/pytest -q -n $(WORKERS) --maxprocesses 4 $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python benchmarks/run.py $(PARTS)

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

examples: .venv/installed-dev
	MPLBACKEND=Agg $(BIN)/python docs/examples.py
	$(BIN)/python tests/statistics/test_every_combination.py

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --compile-bytecode \
		--resolution lowest-direct --editable ".[test]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
