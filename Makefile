# Each target works alone in a fresh clone: it makes .venv and installs what it needs.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow bench leaderboard figures

demo: .venv/train.installed
	$(BIN)/wireless-sched train MultiRate

test: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: .venv/dev.installed
	$(BIN)/pytest -m slow -rP

bench: .venv/train.installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/waits.py
	$(BIN)/python benchmarks/trace_loading.py

leaderboard: .venv/train.installed
	$(BIN)/wireless-sched leaderboard --overwrite

figures: .venv/train.installed
	$(BIN)/python docs/figures/draw.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[$*]"
	touch $@
