PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
TESTS ?= tests

.PHONY: demo test test-long test-lowest lint bench docs examples

demo: .venv/installed
	$(BIN)/acim paper --out paper-output

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not long"

test-long: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m long

# Each direct dependency at its floor in pyproject.toml. The loops get their own cache, as this Numba is another.
test-lowest: $(LOWEST)/installed
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/numba $(LOWEST)/bin/pytest -q -n auto --maxprocesses 4 $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python benchmarks/run.py $(PARTS)

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

examples: .venv/installed
	MPLBACKEND=Agg $(BIN)/python docs/examples.py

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
