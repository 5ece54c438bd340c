PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Two test workers for each core, and 8 at most: while one test waits for a server, another computes.
WORKERS ?= $(shell $(PYTHON) -c 'import os; print(min(2 * os.cpu_count(), 8))')
# Without cached bytecode, every worker and every command that a test starts would compile the source again.
PYTEST = PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses $(WORKERS)

.PHONY: demo test quick test-node-opcua lint bench pins

demo: .venv/.installed
	$(BIN)/pumpwarden demo --utility

test: .venv/.installed-dev
	.ci/install-packages
	$(PYTEST)

# Every test that is not marked slow (see tests/conftest.py). It needs no Debian package.
quick: .venv/.installed-dev
	$(PYTEST) -m 'not slow'

# The agent against a server on npm's node-opcua. It needs Node.js 20.
test-node-opcua: .venv/.installed-dev
	npm install --prefix tests/interop/node_opcua --no-package-lock --ignore-scripts --no-audit --no-fund
	PUMPWARDEN_TEST_NODE=1 $(BIN)/pytest tests/interop/node_opcua

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make bench` runs all of them; `make bench ONLY=control` runs one.
bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

# Pins whatever is installed now.
pins: .venv/.installed-dev
	$(BIN)/pip freeze --exclude pumpwarden > constraints.txt

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Pumpwarden needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/.installed-dev: .venv/.installed
	$(PIP) --editable '.[dev]'
	touch $@
