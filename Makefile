# Each target sets up .venv by itself. To use a pfgd that is installed already: make batch PFGD=pfgd
PYTHON ?= python3
BIN := .venv/bin
PFGD ?= $(BIN)/pfgd
INSTALLED := $(if $(filter $(BIN)/pfgd,$(PFGD)),.venv/installed)

.PHONY: help demo batch test bench paper clean
.DELETE_ON_ERROR:

help:
	@echo 'make demo    solve one example'
	@echo 'make batch   solve what changed in problems/ into results/; takes -j, -k and FLAGS="--tol 1e-8"'
	@echo 'make test    lint, type-check and test'
	@echo 'make bench   time pfgd beside other solvers; FLAGS=--help lists the choices'
	@echo "make paper   run the paper's experiments"
	@echo 'make clean   remove results/'

demo: $(INSTALLED)
	$(PFGD) solve problems/exp_l1.yaml --out-dir results/demo

test: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	PATH="$(CURDIR)/$(BIN):$$PATH" pytest -n 2

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(FLAGS)

paper: .venv/installed-plot
	$(BIN)/python -m benchmarks.paper $(FLAGS)

clean:
	rm -rf results

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-test .venv/installed-bench .venv/installed-plot: .venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@

# Every problem file directly in problems/ is solved. Data files go in a folder below it, or are named *.data.h5.
KINDS := yaml yml json h5 mps qps mps.gz qps.gz
PROBLEMS := $(filter-out %.data.h5,$(wildcard $(KINDS:%=problems/*.%)))
STEMS := $(basename $(notdir $(PROBLEMS:.gz=)))

batch: $(STEMS:%=results/%.solution.h5)
	$(if $(filter $(words $(STEMS)),$(words $(sort $(STEMS)))),,$(error two files in problems/ differ only in their extension))

# STEM.d lists the files that the problem reads, so that a change in any of them solves it again.
define solve_rule
results/%.solution.h5: problems/%.$(1) | $$(INSTALLED)
	@mkdir -p results
	@if files=$$$$($$(PFGD) info --files --relax $$< 2>/dev/null); then \
	  echo "$$$$files" | sed -e 's/[ #:]/\\&/g' -e 's/\$$$$/&&/g' -e 'h;s|.*|$$@: &|p;g;s/$$$$/:/' > results/$$*.d; fi
	$$(PFGD) solve $$< --out-dir results --quiet --json $$(FLAGS) > results/$$*.summary.json
endef
$(foreach kind,$(KINDS),$(eval $(call solve_rule,$(kind))))
-include $(wildcard $(STEMS:%=results/%.d))
