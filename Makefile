PYTHON ?= python3
BIN := .venv/bin

.PHONY: install test quick lint format demo benchmarks

$(BIN)/pytest: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

install: $(BIN)/pytest

test: install  ## every test; IPO_TEST_DATA adds those on third-party data
	$(BIN)/pytest -n 2

quick: install  ## the tests that start no server and no browser
	$(BIN)/pytest -n 2 -m "not servers"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

demo: install
	$(BIN)/ipo demo

benchmarks: install  ## rewrites docs/benchmarks.md
	$(BIN)/python -m benchmarks
