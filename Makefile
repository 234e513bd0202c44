PYTHON ?= python3
SIZE ?= paper
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: book findings test lint bench lab

book: .venv/.book
	$(BIN)/edumarkets build --size $(SIZE)

findings: .venv/.book
	$(BIN)/edumarkets findings $(STUDY) $(if $(SCHEDULER),--scheduler $(SCHEDULER))

test: .venv/.test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check lib tests benchmarks
	$(BIN)/python tests/lint_notebooks.py
	$(BIN)/mypy

bench: .venv/.test
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.plan
	$(BIN)/python -m benchmarks.assign
	$(BIN)/python -m benchmarks.page

lab: .venv/.lab
	$(BIN)/jupyter lab chapters

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.book: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.test .venv/.lab: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@ .venv/.book
