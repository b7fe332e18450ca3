# Each target first sets up the environment that it needs. Choose the interpreter with PYTHON=...
PYTHON ?= python3
BIN = .venv/bin
DEMO = fixtures/wages.dta --y lwage --x educ --z z1 z2 z3 --controls exper --robust

.PHONY: demo figures options test lint study bench stress

demo: .venv/.runtime
	$(BIN)/weakcs all $(DEMO)
	@echo
	$(BIN)/weakcs compare $(DEMO) --test lm cqlr

figures: .venv/.runtime
	$(BIN)/python -m benchmarks.study.figure
	$(BIN)/weakcs all $(DEMO) --test auto ar lm cqlr --plot docs/images/sets.svg

test: .venv/.test
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

study: .venv/.test
	$(BIN)/python -m benchmarks.study --csv docs/internals/coverage.csv

stress: .venv/.test
	$(BIN)/python -m benchmarks.stress

options: .venv/.runtime
	$(BIN)/python -m benchmarks.option_reference

bench: .venv-bench/.bench
	.venv-bench/bin/python -m benchmarks.bench

# pip comes last in a new environment, so one that was cut short is made again.
.venv/bin/pip .venv-bench/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	    "weakcs needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(@:/bin/pip=)

.venv/.runtime: pyproject.toml | .venv/bin/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.test: pyproject.toml | .venv/bin/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[test]'
	@touch $@ .venv/.runtime

.venv-bench/.bench: pyproject.toml | .venv-bench/bin/pip
	.venv-bench/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[bench]'
	@touch $@
