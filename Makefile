PYTHON ?= python3
BIN := .venv/bin

.PHONY: install test quick lowest lint format site demo benchmarks

$(BIN)/pytest: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

install: $(BIN)/pytest

test: install  ## every test; IPO_TEST_DATA adds those on third-party data
	$(BIN)/pytest -n 2

quick: install  ## the tests that start no server and no browser
	$(BIN)/pytest -n 2 -m "not servers"

lowest: install  ## every test, with each direct dependency at its lower bound
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip compile --no-header pyproject.toml --extra dask --extra postgres --extra yahoo \
		--python .venv-lowest --resolution lowest-direct --annotation-style line \
		| grep 'ipo (pyproject.toml)' > .venv-lowest/bounds.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest --constraint .venv-lowest/bounds.txt --editable ".[dev]"
	.venv-lowest/bin/pytest -n 2

site: install  ## the manual, in site/
	$(BIN)/python -m zensical build --strict --clean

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

benchmarks: install  ## rewrites their sections of docs/benchmarks.md and docs/evidence.md
	$(BIN)/python -m benchmarks
