# `make demo` and `make test` set up .venv themselves. They need Python 3.12 or newer, with venv.
BIN := .venv/bin
PYTHON ?= $(shell for python in python3.12 python3.13 python3.14 python3 python \
	$$(ls -d "$$(pyenv root 2>/dev/null)"/versions/3.1[2-9]*/bin/python 2>/dev/null); do \
	"$$python" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null \
	&& echo "$$python" && break; done)

.PHONY: demo test lint notebooks install

demo: install
	$(BIN)/splinedcs demo --out demo

test: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Add WRITE=--write to store the new outputs.
notebooks: install
	$(BIN)/python notebooks/execute.py $(WRITE)

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@test -x $(BIN)/python || test -n "$(PYTHON)" \
		|| { echo "No Python 3.12 or newer found. Name one: make PYTHON=/path/to/python"; exit 1; }
	test -x $(BIN)/python || "$(PYTHON)" -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
