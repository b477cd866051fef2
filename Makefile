# Each target sets up .venv by itself. To use a pfgd that is installed already: make batch PFGD=pfgd
PYTHON ?= python3
NEWEST_PYTHON ?= $(PYTHON)
PYTEST_FLAGS ?= -n 2
BIN := .venv/bin
PFGD ?= $(BIN)/pfgd
INSTALLED := $(if $(filter $(BIN)/pfgd,$(PFGD)),.venv/installed)

.PHONY: help demo batch test test-versions test-lowest test-newest bench paper clean
.DELETE_ON_ERROR:

help:
	@echo 'make demo    solve one example'
	@echo 'make batch   solve what changed in problems/ into results/; takes -j, -k and FLAGS="--tol 1e-8"'
	@echo 'make test    lint, type-check and test'
	@echo 'make test-versions  test with the lowest and the newest dependencies; NEWEST_PYTHON=python3.14 picks the Python'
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

bench: .venv/installed-bench .venv/installed-apart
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

# OR-Tools' copy of HiGHS clashes with highspy's, so only its own process of the benchmark is given this folder.
.venv/installed-apart: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --upgrade --no-deps --target .venv/apart ortools
	touch $@

# Every problem file directly in problems/ is solved. Data files go in a folder below it, or are named *.data.h5.
# Make cannot hold a name with a space, a quote or a $ in it. So only the shell sees the names, and tells make
# STEM/EXTENSION/STATE for each, with any odd byte as @ and its octal code. STEM.inputs lists what a problem reads.
define SURVEY
for file in problems/*; do
  name=$${file#problems/};
  case $$name in (*.data.h5) continue;; (*.gz|*.bz2) stem=$${name%.*.*};; (*) stem=$${name%.*};; esac;
  state=stale;
  if [ -f "results/$$stem.solution.h5" ] && [ -f "results/$$stem.inputs" ]; then
    state=solved;
    while IFS= read -r input; do
      if [ ! -e "$$input" ] || [ "$$input" -nt "results/$$stem.solution.h5" ]; then state=stale; fi;
    done < "results/$$stem.inputs";
    grep -qxF -e "$$file" "results/$$stem.inputs" || state=stale;
  fi;
  if [ -f "$$file" ]; then printf '%s/%s/%s/' "$$stem" "$${name#"$$stem"}" $$state; fi;
done | od -An -v -tu1 | awk '{
  for (i = 1; i <= NF; i++) {
    plain = $$i < 128 && sprintf("%c", $$i) ~ /[-A-Za-z0-9_.\/]/;
    text = text sprintf(plain ? "%c" : "@%03o", $$i);
    if ($$i == 47 && ++slashes % 3 == 0) {
      if (tolower(text) ~ /\/\.(ya?ml|json|h5|hdf5|mps|qps|lp)(\.gz|\.bz2)?\//) print text;
      text = "";
    }
  }
}'
endef
PROBLEMS := $(shell $(strip $(SURVEY)))
field = $(word $(1),$(subst /, ,$(2)))
solutions = $(foreach problem,$(1),results/$(call field,1,$(problem)).solution.h5)
ALWAYS := $(findstring B,$(firstword -$(MAKEFLAGS)))
STALE := $(call solutions,$(if $(ALWAYS),$(PROBLEMS),$(filter %/stale/,$(PROBLEMS))))
CLASH := $(filter-out $(words $(PROBLEMS)),$(words $(sort $(call solutions,$(PROBLEMS)))))
# A shell's word for an encoded name.
decoded = $(if $(findstring @,$(1)),"$$(printf '%b' '$(subst @,\0,$(1))')",$(1))
problem = $(call decoded,problems/$*$(call field,2,$(filter $*/%,$(PROBLEMS))))

batch: $(STALE)
	$(if $(CLASH),$(error two files in problems/ differ only in their extension))

.PHONY: $(STALE)
$(STALE): results/%.solution.h5: | $(INSTALLED)
	@mkdir -p results
	@rm -f $(call decoded,results/$*.inputs)
	$(PFGD) solve $(problem) --out-dir results --quiet --json $(FLAGS) > $(call decoded,results/$*.summary.json)
	@$(PFGD) info --files --relax $(problem) > $(call decoded,results/$*.inputs) 2> /dev/null || true
