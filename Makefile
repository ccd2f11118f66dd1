PYTHON ?= python3
PROCESSES ?= 4
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test pytest lint kafka faults bench

demo: .venv/.run
	$(BIN)/okgd demo

test: .venv/.dev
	$(MAKE) --no-print-directory --jobs 2 lint pytest

# More processes than cores, because many tests wait for Kafka.
pytest: .venv/.dev
	$(BIN)/pytest --numprocesses $(PROCESSES) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka: .venv/.run
	$(BIN)/python -m devtools.local_kafka

faults: .venv/.dev
	$(BIN)/python -m tests.faults $(ARGS)

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@
