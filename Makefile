# `make demo` and `make test` need only Python 3.11 or later: they make .venv and install what they use.
# VENV=PATH takes an environment that exists as it is, or makes one there.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NFSIM := $(BIN)/nfsim
OLDEST ?= build/oldest
JOBS ?= 2
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Where this is set, each command that a test starts would first compile all the Python that it imports.
unexport PYTHONDONTWRITEBYTECODE

# An environment that these rules did not make, and that has nfsim, is its owner's to keep up.
OWN := $(if $(wildcard $(VENV)/.made-by-make),yes,$(if $(wildcard $(NFSIM)),,yes))
INSTALLED := $(if $(OWN),$(VENV)/.installed)
DEV := $(if $(OWN),$(VENV)/.installed-dev)

.DEFAULT_GOAL := help
.DELETE_ON_ERROR:
.PHONY: help install demo eeg rivalry wagon-wheel-fit working-memory test test-slow test-bounds test-random test-kills test-cluster test-oldest lint format bench check-wheel clean

help: ## List these targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 14

$(VENV)/.made-by-make:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nfsim needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.installed: pyproject.toml | $(VENV)/.made-by-make
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev,cluster,movies,surfaces]'
	@touch $@

install: $(DEV) ## Install nfsim and the development tools into .venv

demo: $(INSTALLED) ## Run the wagon-wheel illusion, and draw it in runs/wagon-wheel.png
	$(NFSIM) run wagon-wheel --plot

eeg: $(INSTALLED) ## Lay a run's EEG spectrum over the theory's, in runs/eeg-power.png
	$(NFSIM) run eeg -o runs/eeg.h5 --force
	$(NFSIM) analyze power eeg --frequencies 0:45:181 -o runs/eeg-theory.h5 --force > runs/eeg-theory.txt
	$(NFSIM) plot runs/eeg.h5 runs/eeg-theory.h5 --label 'f=frequency (Hz)' -o runs/eeg-power.png

rivalry: $(INSTALLED) ## Measure the dominance times of a bistable percept, and draw them in runs/rivalry-times.png
	$(NFSIM) run rivalry -o runs/rivalry.h5 --force
	$(NFSIM) sweep rivalry --set time.end=300 --grid contrast=0.7:1:4 --repeats 4 -o runs/rivalry-sweep.h5 --force
	$(NFSIM) plot configs/rivalry.figure.yaml -o runs/rivalry-times.png

wagon-wheel-fit: $(INSTALLED) ## Fit the wagon wheel's psychometric curve to synthetic observations
	$(NFSIM) fit wagon-wheel-fit --plot

working-memory: $(INSTALLED) ## Run a working-memory task from its table of trials
	$(NFSIM) sweep working-memory --plot

test: $(DEV) ## Run the tests
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n $(JOBS) --dist worksteal $(ARGS)

test-slow: $(DEV) ## Run the tests that take minutes
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n $(JOBS) --dist worksteal -m slow $(ARGS)

test-bounds: $(DEV) ## Run the engine's tests with every access of compiled code checked
	NFSIM_CHECK_BOUNDS=1 $(ONE_THREAD) $(BIN)/python -m pytest -q -n $(JOBS) --dist worksteal --capture=sys tests/engine $(ARGS)

SEEDS ?= 0:500
test-random: $(DEV) ## Hold 500 random models to independent solutions, and count the outcomes
	$(ONE_THREAD) $(BIN)/python -m tests.random_models.survey --seeds $(SEEDS) --jobs $(JOBS)

FAULTS ?= 300
SEED ?= 0
test-kills: $(DEV) ## Inject 300 kills and failed writes into runs, sweeps, analyses and fits
	$(ONE_THREAD) $(BIN)/python -m tests.faults.survey --faults $(FAULTS) --seed $(SEED) --jobs $(JOBS)

test-cluster: $(DEV) ## Sweep on a one-node SLURM; docs/clusters.md says what it needs
	NFSIM_TEST_SLURM=1 $(ONE_THREAD) $(BIN)/python -m pytest -q -m slow tests/sweeps/test_slurm.py $(ARGS)

test-oldest: ## Run the tests on the oldest releases that pyproject.toml admits
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[dev,cluster,movies,surfaces,bench]' \
	  $$(grep -oE '"[][a-z0-9-]+>=[0-9.]+' pyproject.toml | tr -d '"' | sed 's/>=/==/')
	$(MAKE) test VENV=$(OLDEST)

lint: $(DEV) ## Check style, types and the directions of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(DEV) ## Mend the style
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

BENCHMARKS ?= $(filter-out benchmarks/against_commit.py,$(shell grep -l __main__ benchmarks/*.py))
bench: $(DEV) ## Run the benchmarks, one after another
	@set -e; for script in $(BENCHMARKS); do echo "== $$script"; $(ONE_THREAD) $(BIN)/python $$script; done

check-wheel: ## Install a built wheel in a clean environment, and run the demo from it
	PYTHON=$(PYTHON) .ci/check-wheel

clean: ## Remove the environment and the tools' caches, but not runs/
	rm -rf .venv build dist .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache

include configs/figures.mk
