# Each target works alone in a fresh clone: it makes .venv and installs what it needs.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
LIBRARIES := .venv-libraries
# Installing compiles nothing to bytecode, which saves a minute. Python must then keep what it compiles on import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint test-quick test-slow test-lowest test-libraries bench docs leaderboard references agents figures

demo: .venv/train.installed
	$(BIN)/wireless-sched train MultiRate --network shared

test: .venv/dev.installed
	$(MAKE) --jobs 2 --no-print-directory lint test-quick

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-quick: .venv/dev.installed
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: .venv/dev.installed
	$(BIN)/pytest -m slow -rP -n 2 --dist worksteal

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -q -n 2 --dist worksteal

test-libraries: $(LIBRARIES)/installed
	$(LIBRARIES)/bin/pytest -rP examples/libraries

bench: .venv/dev.installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scoring.py
	$(BIN)/python benchmarks/own_env.py
	$(BIN)/python benchmarks/several_links.py
	$(BIN)/python benchmarks/phases.py
	$(BIN)/python benchmarks/floors.py
	$(BIN)/python benchmarks/waits.py
	$(BIN)/python benchmarks/trace_loading.py

docs: .venv/dev.installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site . site
	@echo "Open site/index.html."

leaderboard: .venv/train.installed
	$(BIN)/wireless-sched leaderboard --overwrite
	$(BIN)/python docs/results.py

references: .venv/train.installed
	$(BIN)/python benchmarks/references.py
	$(BIN)/python docs/results.py

agents: .venv/train.installed
	$(BIN)/python -c "from wireless_sched_agents import train; from wireless_sched_baselines.experiments.ranking import protocols as p; \
		[train(name).save(p.AGENTS / name, overwrite=True) for name in p.PROTOCOLS[2].scenarios]"

figures: .venv/dev.installed
	$(BIN)/python docs/figures/draw.py
	$(BIN)/python docs/figures/race.py
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace docs/tutorial.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt --editable ".[$*]"
	touch $@

# Each "name>=version" of the project's requirements becomes "name==version". All else is the newest that fits.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	grep -oE '"[][a-z0-9-]+>=[0-9.]+"' $< | sed -E '/hatchling/d; s/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(LOWEST)/pins.txt --editable ".[dev]"
	touch $@

$(LIBRARIES)/installed: pyproject.toml examples/libraries/requirements.txt
	$(PYTHON) -m venv $(LIBRARIES)
	$(LIBRARIES)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[train]" --requirement examples/libraries/requirements.txt
	touch $@
