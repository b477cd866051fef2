# Each target sets up .venv by itself. To use a pfgd that is installed already: make batch PFGD=pfgd
PYTHON ?= python3
NEWEST_PYTHON ?= $(PYTHON)
PYTEST_FLAGS ?= -n 2
BIN := .venv/bin
PFGD ?= $(BIN)/pfgd
INSTALLED := $(if $(filter $(BIN)/pfgd,$(PFGD)),.venv/compiled)
KERNELS := $(wildcard pfgd_cli/kernels/*.py pfgd_cli/kernels/*.pxd) setup.py
PIP_INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check

.PHONY: help demo batch test test-checked test-versions test-lowest test-newest wheel bench paper clean

help:
	@echo 'make demo    solve one example'
	@echo 'make batch   solve what changed in problems/ into results/; takes -j, -k and FLAGS="--tol 1e-8"'
	@echo 'make test    lint, type-check and test'
	@echo 'make test-checked  test the solver with bounds checks in its compiled code'
	@echo 'make test-versions  test with the lowest and the newest dependencies; NEWEST_PYTHON=python3.14 picks the Python'
	@echo 'make wheel   build a wheel in dist/, which installs without a compiler'
	@echo 'make bench   time pfgd beside other solvers; FLAGS=--help lists the choices'
	@echo "make paper   run the paper's experiments"
	@echo 'make clean   remove results/'

demo: $(INSTALLED)
	$(PFGD) solve problems/exp_l1.yaml --out-dir results/demo

test: .venv/installed-test .venv/compiled
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	PATH="$(CURDIR)/$(BIN):$$PATH" pytest $(PYTEST_FLAGS)

# The checked kernels take the place of the plain ones, until the next target that needs those.
test-checked: .venv/installed-test
	rm -f .venv/compiled
	PFGD_CHECKED=1 $(PIP_INSTALL) --no-deps --editable .
	PATH="$(CURDIR)/$(BIN):$$PATH" pytest $(PYTEST_FLAGS)

test-versions: test-lowest test-newest

# Each lower bound in pyproject.toml is installed exactly. pip takes too long to find the test tools that fit them.
test-lowest:
	$(PYTHON) -m venv --clear .venv/lowest
	sed -n '/^dependencies/,/^\[project.scripts/p' pyproject.toml | grep -o '"[A-Za-z0-9_-]*>=[^",;]*' \
	  | sed 's/"//; s/>=/==/' > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet --disable-pip-version-check uv
	.venv/lowest/bin/uv pip install --quiet --python .venv/lowest --only-binary :all: --no-binary pfgd \
	  --constraint .venv/lowest/pins.txt --editable '.[test]'
	PATH="$(CURDIR)/.venv/lowest/bin:$$PATH" pytest $(PYTEST_FLAGS)

test-newest:
	$(NEWEST_PYTHON) -m venv --clear .venv/newest
	.venv/newest/bin/pip install --quiet --disable-pip-version-check --editable '.[test]'
	PATH="$(CURDIR)/.venv/newest/bin:$$PATH" pytest -o 'filterwarnings=error::DeprecationWarning:pfgd_cli' $(PYTEST_FLAGS)

wheel: .venv/installed
	$(BIN)/pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir dist .

bench: .venv/installed-bench .venv/installed-apart .venv/compiled
	$(BIN)/python -m benchmarks $(FLAGS)

paper: .venv/installed-plot .venv/compiled
	$(BIN)/python -m benchmarks.paper $(FLAGS)

clean:
	rm -rf results

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP_INSTALL) --editable .
	touch $@ .venv/compiled

.venv/compiled: $(KERNELS) | .venv/installed
	$(PIP_INSTALL) --no-deps --editable .
	touch $@

.venv/installed-test .venv/installed-bench .venv/installed-plot: .venv/installed-%: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP_INSTALL) --editable '.[$*]'
	touch $@ .venv/installed .venv/compiled

# OR-Tools' copy of HiGHS clashes with highspy's, so only its own process of the benchmark is given this folder.
.venv/installed-apart: .venv/installed
	$(PIP_INSTALL) --upgrade --no-deps --target .venv/apart ortools
	touch $@

# pfgd finds what changed, and goes on after a failure as with -k. It is handed make's -j, and -B solves everything.
JOBS = $(patsubst -j,-j$$(getconf _NPROCESSORS_ONLN),$(filter -j%,$(MFLAGS)))
CHANGED = $(if $(findstring B,$(firstword -$(MAKEFLAGS))),,--changed)
batch: $(INSTALLED)
	$(PFGD) solve problems --out-dir results --summaries $(CHANGED) $(JOBS) $(FLAGS)
