PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

# Compiled modules save each of the tests' processes several seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: train figures benchmark test test-slow test-results lint pins

train figures benchmark: .venv/.base
	$(BIN)/python experiments/$@.py $(ARGS)

test: .venv/.base
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow and not results" $(ARGS)

# Real processes, notebooks, and the real deepmimo, sionna-rt and torch packages.
# One device compiles sooner, and the tests that are about several ask for them.
test-slow: .venv/.dev
	JAX_NUM_CPU_DEVICES=1 $(BIN)/python -m pytest -n 2 --dist loadfile -m slow $(ARGS)

# Full-size runs that hold the documented results, compiled as users' runs are.
test-results: .venv/.base
	XLA_FLAGS= $(BIN)/python -m pytest -n 2 -m results $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Rewrites constraints.txt from what is installed.
pins: .venv/.dev
	$(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip | sed 's/+cpu$$//' > constraints.txt

.venv/.base: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 14) else "jaxbeam needs Python 3.11 to 3.13: try make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) -e '.[test]'
	touch $@

# Few of these packages' modules are ever imported, and compiling them all takes a minute.
.venv/.dev: .venv/.base
	$(INSTALL) --no-compile -e '.[dev]'
	touch $@
