# Each target sets up .venv itself. It needs Python 3.12 or newer, with venv.
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := .venv/$(SCRIPTS)
PYTHON ?= $(shell for python in python3.12 python3.13 python3.14 python3 python \
	$$(ls -d "$$(pyenv root 2>/dev/null)"/versions/3.1[2-9]*/bin/python 2>/dev/null); do \
	"$$python" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null \
	&& echo "$$python" && break; done)

PYTEST_FLAGS := --numprocesses auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-full test-wheel test-lowest test-api bytecode docs lint notebooks install

demo: .venv/installed-package
	$(BIN)/splinedcs demo --out demo

# The quick tier, which takes under five minutes on two cores.
test: bytecode
	$(BIN)/pytest $(PYTEST_FLAGS) -m "not slow and not manual"

# What the quick tier leaves out: broad sweeps, long fits, clusters and real data.
test-full: bytecode
	$(BIN)/pytest $(PYTEST_FLAGS) -m slow

# Many tests start a process, which should not have to compile the package again.
bytecode: install
	$(BIN)/python -m compileall -q bayes_splinedcs

# The site, and then every example in it.
docs: install
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/site . build/site
	$(BIN)/pytest $(PYTEST_FLAGS) -m manual tests/test_project.py

test-api: install
	$(BIN)/python .ci/released_api.py

# Every command and flag, from the wheel, with the newest dependencies: what a user installs.
test-wheel: install
	$(BIN)/python -m venv --clear build/wheel
	build/wheel/$(SCRIPTS)/pip wheel --quiet --no-deps --wheel-dir build/wheel .
	build/wheel/$(SCRIPTS)/pip install --quiet build/wheel/*.whl
	build/wheel/$(SCRIPTS)/python .ci/every_flag.py build/wheel/work
	build/wheel/$(SCRIPTS)/pip install --quiet "$$(echo build/wheel/*.whl)[boosted,dask,serve]"
	build/wheel/$(SCRIPTS)/python .ci/every_flag.py build/wheel/work --extras

# Both tiers, with each direct dependency at the lower bound that pyproject.toml gives it.
test-lowest: install
	$(BIN)/python -m venv --clear build/lowest
	sed -nE 's/.*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > build/lowest/bounds.txt
	build/lowest/$(SCRIPTS)/pip install --quiet --constraint build/lowest/bounds.txt --editable ".[dev]"
	build/lowest/$(SCRIPTS)/pytest $(PYTEST_FLAGS) -m "not manual"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# Add WRITE=--write to store the new outputs.
notebooks: install
	$(BIN)/python notebooks/execute.py $(WRITE)

install: .venv/installed

# The package alone, which is all that the demo needs.
.venv/installed-package: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

# The package with its extras and the tools for developing it.
.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@ .venv/installed-package

.venv/pyvenv.cfg:
	@test -n "$(PYTHON)" \
		|| { echo "No Python 3.12 or newer found. Name one: make PYTHON=/path/to/python"; exit 1; }
	"$(PYTHON)" -m venv .venv || { rm -f $@; exit 1; }
