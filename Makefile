PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow test-long test-gpu lint docs

run: .venv/ready
	$(BIN)/jaxsynth run configs/cosecant-16.toml --out out

test: .venv/ready
	$(BIN)/pytest -n 2 -m "not slow and not gpu and not cuda"

test-slow: .venv/ready
	$(BIN)/pytest -n 2 --dist worksteal -m "slow and not long"

test-long: .venv/ready
	$(BIN)/pytest -n 2 --dist worksteal -m long

# The workers share the card, so none may take most of its memory, as JAX does by default.
test-gpu: .venv/ready
	XLA_PYTHON_CLIENT_PREALLOCATE=false $(BIN)/pytest -n auto --maxprocesses 8 -m gpu tests/gpu
	$(BIN)/jaxsynth bench

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/ready
	$(BIN)/pip install --quiet --editable ".[docs]"
	$(BIN)/mkdocs build --strict --quiet

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
