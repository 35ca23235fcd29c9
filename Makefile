PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench bench-fleet soak install

demo: install
	$(BIN)/stringwatch demo $(ARGS)

install: .venv/.has-product

# Three workers fill two cores, since the tests on Kafka often wait. tests/conftest.py sets the order.
test: .venv/.has-dev
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.has-bench
	@$(BIN)/python benchmarks/throughput.py $(ARGS)

bench-fleet: .venv/.has-bench
	@$(BIN)/python benchmarks/readings.py
	@$(BIN)/python benchmarks/analyze.py
	@$(BIN)/python benchmarks/collect.py

soak: .venv/.has-dev .venv/.has-bench
	$(BIN)/pytest -m soak
	$(BIN)/python benchmarks/memory.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv" >&2
	@$(BIN)/python -m pip install -q -c constraints.txt -e '.$(if $(filter product,$*),,[$*])'
	@touch $@ .venv/.has-product
