PYTHON ?= python3
VENV ?= .venv
MPI ?= mpich
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint examples

demo: $(VENV)/.installed
	$(BIN)/smcmpi demo -o out/demo

test: $(VENV)/.installed
	$(BIN)/pytest -n 2

test-slow: $(VENV)/.installed
	$(BIN)/pytest -m slow --timeout 3600

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

examples: $(VENV)/.installed
	$(BIN)/python configs/make_examples.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[$(MPI),test,lint]'
	touch $@
