PYTHON ?= python3
WORKERS ?= 3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --quiet --numprocesses $(WORKERS) --dist worksteal
QUICK := hms_stream $(addprefix tests/,batch core files learners messages saved cli/test_outputs.py) \
	$(addprefix --ignore=tests/core/test_,repeatability.py robustness.py standard_errors.py)

.PHONY: demo kafka-demo broker test quick lint

demo: .venv/installed
	$(BIN)/hms-stream demo

kafka-demo: .venv/installed
	$(BIN)/python -m tests.kafka.demo

broker: .venv/installed
	$(BIN)/python -m tests.kafka.local

test: .venv/installed-test
	$(BIN)/python -m tests.kafka.apache
	$(BIN)/python -m tests.warm
	$(PYTEST)

quick: .venv/installed-test
	$(BIN)/python -m tests.warm
	$(PYTEST) $(QUICK)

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
