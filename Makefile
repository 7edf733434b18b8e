PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint soak bench bench-year

demo: .venv/.product
	$(BIN)/fairtick demo

# Hundreds of processes import the source, and some machines tell Python not to keep bytecode.
test: .venv/.test
	$(BIN)/python -m compileall -q protocol peer coordinator deploy
	$(BIN)/pytest -n 3 --dist worksteal

test-slow: .venv/.test
	$(BIN)/pytest -m slow

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

soak: .venv/.test
	$(BIN)/python -m tests.soak

bench: .venv/.bench
	$(BIN)/python -m tests.benchmarks

bench-year: .venv/.test
	$(BIN)/python -m tests.benchmarks year invoices

include deploy/docker.mk

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.test .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
