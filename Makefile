# Each target sets up what it needs, in virtual environments inside the checkout.
PYTHON ?= python3
BIN := .venv/bin
INPUTS := pyproject.toml constraints/dev.txt

.PHONY: demo test lint docs format compat bench

demo: .venv/.train
	$(BIN)/specshare probe default overshoot --user 1

test: lint docs
	$(BIN)/pytest -n auto --maxprocesses 4

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python tools/check_boundaries.py

# The manual as a site: open site/index.html, or run .venv/bin/mkdocs serve to search it.
docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

format: .venv/.dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# The examples that need heavy libraries, then all tests on the oldest versions that we declare.
compat: .venv-compat/.ready .venv-oldest/.ready
	.venv-compat/bin/python examples/torchrl_rollout.py
	.venv-compat/bin/python examples/tianshou_rollout.py
	.venv-compat/bin/python examples/rllib_checks.py
	.venv-oldest/bin/pytest -n auto --maxprocesses 4

bench: .venv/.bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/limits.py
	$(BIN)/python benchmarks/audits.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.train .venv/.dev .venv/.bench: .venv/.%: $(INPUTS) | $(BIN)/pip
	@echo "Installing into .venv. The first time, this takes a few minutes."
	$(BIN)/pip install --quiet -c constraints/dev.txt -e ".[$*]"
	@touch $@

.venv-compat/.ready: pyproject.toml constraints/compat.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet -r constraints/compat.txt -e .
	@touch $@

.venv-oldest/.ready: pyproject.toml constraints/oldest.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet -c constraints/oldest.txt -e ".[test]"
	@touch $@
