PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint compiled bench

# Every state would make a recording of over 300 MB.
demo: .venv/.product
	$(BIN)/streamcfsa run perturbed --set recording.every=25 --out runs/demo --force

test: .venv/.test
	$(MAKE) -j 2 lint compiled
	$(BIN)/pytest -n 2

# Once, and not in each of the tests' processes.
compiled: .venv/.test
	$(BIN)/python -m compileall -q streamcfsa
	$(BIN)/python -c "from streamcfsa.nodes import control, estimator, forecaster"

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	for benchmark in tools/bench_*.py; do $(BIN)/python $$benchmark || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	touch $@
