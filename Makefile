PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev,s3,slurm
TESTS ?= not service
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
WORKERS ?= 3
PARALLEL := --numprocesses $(WORKERS) --dist worksteal

.PHONY: install demo test test-quick test-lowest lint bench

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Strewn needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$(EXTRAS)]'
	touch $@

demo: install
	$(BIN)/strewn run strewn/examples/impact/impact.toml --store demo.zarr --overwrite

test: install
	$(BIN)/pytest $(PARALLEL) -m '$(TESTS)'

test-quick: install
	$(BIN)/pytest $(PARALLEL) -m 'not slow and not further'

$(LOWEST)/installed: pyproject.toml tests/support/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/support/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[dashboard,dev,s3,slurm]'
	touch $@

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(PARALLEL) -m 'not slow'

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(PYTHON) -m venv $(VENV)/peers
	$(VENV)/peers/bin/python -m pip install --quiet monaco==0.23.0 openturns==1.28 'SALib==1.6.*'
	PEER_PYTHON=$(abspath $(VENV))/peers/bin/python $(BIN)/python benchmarks/side_by_side.py
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target $(VENV)/release 'git+file://$(CURDIR)@a749252'
	$(BIN)/python benchmarks/against_release.py $(VENV)/release
	$(BIN)/python benchmarks/overheads.py
	$(BIN)/python benchmarks/trajectories.py
	PEER_PYTHON=$(abspath $(VENV))/peers/bin/python $(BIN)/python benchmarks/indices.py speed
