PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo kafka-demo test lint

demo: .venv/installed
	$(BIN)/hms-stream demo

kafka-demo: .venv/installed
	$(BIN)/python -m tests.kafka.demo

.PHONY: broker
broker: .venv/installed
	$(BIN)/python -m tests.kafka.local

test: .venv/installed-test
	$(BIN)/python -m tests.kafka.apache
	$(BIN)/pytest

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@
