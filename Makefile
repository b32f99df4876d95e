# Every target sets up .venv first, if need be.
#   make run ARGS="problem=poisson"   a fit          make test ARGS="-k resume"   the tests
#   make bench CASE=NAME              the tables     make paper CASE=NAME         the figures
#   make lint                         ruff and mypy  make check-wheel             a built wheel
#   make check CASE=WORD              the quick gauntlet, beside its baseline

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := -m pip install --quiet --disable-pip-version-check --constraint constraints.txt $(PIP_FLAGS)

.PHONY: run test lint check bench paper check-wheel

run: $(VENV)/.for-use
	$(BIN)/ana-train $(ARGS)

# One thread for each test process, as there is one process for each core. Tests start many
# commands, and under PYTHONDONTWRITEBYTECODE each would compile the package anew.
test: $(VENV)/.for-development
	$(BIN)/python -m compileall -q ana_cli benchmarks
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist worksteal $(ARGS)

lint: $(VENV)/.for-development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check: $(VENV)/.for-development
	$(BIN)/python -m benchmarks.check $(CASE)

bench: $(VENV)/.for-development
	$(BIN)/python -m benchmarks $(CASE)

paper: $(VENV)/.for-development
	$(BIN)/python -m benchmarks.paper $(CASE)

check-wheel: $(VENV)/.for-development
	.ci/check-wheel $(BIN)/python

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' || \
		{ echo "ANA needs Python 3.11 to 3.13. Name one, as in: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.for-use: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing ANA and PyTorch in $(VENV). The first time takes a few minutes."
	$(BIN)/python $(INSTALL) --editable .
	@touch $@

$(VENV)/.for-development: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing ANA, PyTorch and the test tools in $(VENV). The first time takes a few minutes."
	$(BIN)/python $(INSTALL) --editable ".[dev,joblib,slurm,parquet,r,stats,dask,petab,arviz]"
	@touch $@ $(VENV)/.for-use
