# Every target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal
NOTEBOOKS ?= $(sort $(wildcard nbs/*/*.ipynb nbs/*/*/*.ipynb)) $(wildcard nbs/*.ipynb)
export PATH := $(abspath $(BIN)):$(abspath $(VENV)/pandoc/bin):$(PATH)

.PHONY: run lint check test oldest floors studies lab docs course marks pdf pandoc readme export notebooks reproduce bench ruptures help

run: $(VENV)/.$(if $(findstring --ticker,$(ARGS)),yahoo,core)  ## segment the S&P 500; pass flags as ARGS="--days 1000"
	$(BIN)/python -m wbs_lit $(ARGS)

lint: $(VENV)/.dev  ## check the style, the types and the order of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

check: lint  ## the same, and the quick tests: no notebook, browser, course or long simulation
	$(PYTEST) -m "not slow" $(ARGS)

test: lint $(VENV)/colab  ## the same, and all the tests, every notebook, the course and the site
	$(PYTEST) $(ARGS)

oldest: override VENV = .venv-oldest
oldest: export NUMBA_CACHE_DIR = $(abspath $(VENV))/numba
oldest:  ## the quick tests with the oldest versions that settings.ini allows, in .venv-oldest
	$(MAKE) VENV=$(VENV) $(VENV)/.floors
	$(PYTEST) -m "not slow" $(ARGS)

floors:  ## print those versions, as a constraints file for pip
	@sed -nE 's/^ +([A-Za-z0-9_-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' settings.ini
	@echo 'pyparsing<3.3  # later ones warn of the names that an old Matplotlib uses'

lab: $(VENV)/.book  ## open the book in JupyterLab
	$(BIN)/jupyter lab --notebook-dir=. nbs/index.ipynb $(ARGS)

docs: $(VENV)/.docs  ## build the book as a static site in _site/
	$(BIN)/python -c 'from wbs_lit._book.site import build_site; build_site()'

course: $(VENV)/.course $(if $(findstring --redraw,$(ARGS)),$(VENV)/.book) pandoc  ## write slides, handouts, marking and an exam in _course/; ARGS=--help
	$(BIN)/python -c 'from wbs_lit._course.build import main; main()' $(ARGS)

marks: $(VENV)/.course  ## mark the files in _course/teacher/submissions/, and write marks.csv
	$(BIN)/python -c 'from wbs_lit._course.marking import main; main()' $(ARGS)

pdf: $(VENV)/.course $(if $(findstring --redraw,$(ARGS)),$(VENV)/.book) pandoc  ## write Parts 1 to 4 as wbs_lit.pdf; ARGS=--redraw for sharper figures
	$(BIN)/python -c 'from wbs_lit._course.printing import main; main()' $(ARGS)

readme: $(VENV)/.docs  ## write README.md from the saved nbs/index.ipynb
	$(BIN)/python -c 'from wbs_lit._book.staging import write_readme; write_readme()'

export: $(VENV)/.dev  ## write wbs_lit/ from the notebooks, and clear numba's cache
	$(BIN)/ruff format .
	$(BIN)/nbdev-export
	find wbs_lit -name '*.nb[ic]' -delete

notebooks: export  ## run NOTEBOOKS and save their outputs
	TQDM_DISABLE=1 $(BIN)/jupyter execute --inplace $(NOTEBOOKS)
	$(BIN)/nbdev-clean
	$(MAKE) readme

studies: export $(if $(ARGS),,$(VENV)/.beast)  ## recompute the stale studies in results/; ARGS=--list or --accept
	@$(BIN)/python -c 'from wbs_lit._book.upkeep import main; main()' $(ARGS) $(NOTEBOOKS)
	$(if $(ARGS),,$(MAKE) notebooks NOTEBOOKS="nbs/3_proofs/10_verdicts.ipynb nbs/index.ipynb")

reproduce: ruptures $(VENV)/.beast  ## run NOTEBOOKS, and recompute all their studies
	WBS_LIT_REPRODUCE=all $(MAKE) notebooks

bench: ruptures $(VENV)/.beast  ## time the package and its peers, and rewrite the benchmark chapter and README
	WBS_LIT_REPRODUCE=benchmark,each_speed $(MAKE) notebooks NOTEBOOKS="nbs/5_internals/studies/benchmarks.ipynb nbs/5_internals/each/surveys.ipynb nbs/index.ipynb"

help:  ## list these targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' Makefile

# Everything else runs without it, from the stored results.
ruptures: $(VENV)/.dev
	@$(BIN)/python -c 'import sys, importlib.util as u; sys.exit(not u.find_spec("ruptures") and "This target runs ruptures, which has no release for Python 3.14: add PYTHON=python3.13 VENV=.venv313")'

# pip has no pandoc from its makers. If there is no conda either, the build says what to install.
CONDA = $(firstword $(foreach name,micromamba mamba conda,$(shell command -v $(name))))
pandoc: | $(BIN)/pip
	@pandoc -v 2>/dev/null | grep -Eq '^pandoc (3\.([89]|[1-9][0-9])|[4-9])' || [ -z "$(CONDA)" ] || \
	    "$(CONDA)" create --quiet --yes --prefix $(abspath $(VENV)/pandoc) --channel conda-forge 'pandoc>=3.8'

# Colab's ipywidgets, beside the current one, for the test of the handouts.
$(VENV)/colab: | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --no-deps --target $@ ipywidgets==7.7.1 ipython_genutils

# pip is the last thing that venv makes, so a set-up that failed is tried again.
$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wbs_lit needs Python 3.11+: run make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: settings.ini | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/.%: settings.ini | $(BIN)/pip
	$(INSTALL) --editable ".[$*]"
	touch $@ $(VENV)/.core

$(VENV)/.floors: settings.ini | $(BIN)/pip
	$(MAKE) --silent --no-print-directory floors > $(VENV)/floors.txt
	$(INSTALL) --constraint $(VENV)/floors.txt --editable ".[dev]"
	touch $@

# The extra dev holds all the others.
$(VENV)/.dev: settings.ini | $(BIN)/pip
	$(INSTALL) --editable ".[dev]"
	touch $@ $(addprefix $(VENV)/.,core book docs course yahoo)
