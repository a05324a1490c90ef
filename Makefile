PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST = $(VENV)-lowest
PYTEST = $(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

.PHONY: run test test-exhaustive test-lowest lint bench

run: $(VENV)/has-plot
	$(BIN)/ashlwb solve examples/lens.json

test: $(VENV)/has-test
	$(PYTEST) -m "not exhaustive"

test-exhaustive: $(VENV)/has-test $(VENV)/has-test-robots
	$(PYTEST) -m exhaustive

# Old releases use what their own dependencies have since deprecated, hence the filter.
test-lowest: $(LOWEST)/ready
	$(LOWEST)/bin/pytest -q -W ignore::DeprecationWarning -k "not many" tests/test_dependencies.py \
		$(filter-out %/test_problem_files.py,$(wildcard tests/io/test_*.py))

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml that is installed.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# Exactly the lowest versions that pyproject.toml allows.
$(LOWEST)/ready: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/versions.txt
	$(LOWEST)/bin/python -m pip install --quiet --requirement $(LOWEST)/versions.txt \
		--editable . hypothesis pytest
	touch $@
