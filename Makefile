# Each target sets up what it needs, in virtual environments inside the checkout.
PYTHON ?= python3
BIN := .venv/bin
INPUTS := pyproject.toml constraints/dev.txt
# The tests start many processes, and without cached bytecode each would compile torch anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long lint docs format compat compat-a compat-b compat-c compat-d compat-e compat-oldest bench

demo: .venv/.base
	$(BIN)/specshare probe default overshoot --set margin=1 --user 1 --algo history-tree \
		--plot results/demo.png --overwrite

test: .venv/.dev
	$(MAKE) --no-print-directory -j2 lint docs .venv/.compiled
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not long"

# The trainings that take too long for every change.
test-long: .venv/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m long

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

# Each library's example learns and its traps are real, in environments whose pins conflict.
# Then the tests run on the oldest versions that we declare. `make -j2 compat` takes two at a time.
compat: compat-a compat-b compat-c compat-d compat-e compat-oldest

EXAMPLES_a := torchrl_ppo tianshou_rollout skrl_ppo rllib_checks
EXAMPLES_b := sb3_by_id rl_zoo_ppo supersuit_ppo benchmarl_ippo benchmarl_mappo
EXAMPLES_c := agilerl_ippo
EXAMPLES_d := rejax_ppo
EXAMPLES_e := jaxmarl_rollout

compat-a compat-b compat-c compat-d compat-e: compat-%: .venv-compat-%/.ready
	set -e; for name in $(EXAMPLES_$*); do .venv-compat-$*/bin/python examples/$$name.py; done
	.venv-compat-$*/bin/pytest -q --noconftest -W ignore tests/compat/*.py

compat-oldest: .venv-oldest/.ready
	.venv-oldest/bin/pytest -n auto --maxprocesses 4 -m "not long"

# Times are CPU seconds, in which idle threads that spin would count.
bench: export OMP_NUM_THREADS = 1
bench: .venv/.bench .venv-compat-e/.ready
	$(BIN)/python benchmarks/speed.py
	.venv-compat-e/bin/python benchmarks/compiled.py
	$(BIN)/python benchmarks/limits.py
	$(BIN)/python benchmarks/learners.py
	$(BIN)/python benchmarks/audits.py
	$(BIN)/python benchmarks/teams.py
	$(BIN)/python benchmarks/repairs.py
	$(BIN)/python benchmarks/automata.py
	$(BIN)/python benchmarks/healing.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.base: $(INPUTS) | $(BIN)/pip
	@echo "Installing into .venv."
	$(BIN)/pip install --quiet -c constraints/dev.txt -e .
	@touch $@

# A recent pip resolves these much faster. Most modules of torch and JAX are never imported, so they
# are not compiled beforehand.
.venv/.dev .venv/.bench: .venv/.%: $(INPUTS) | $(BIN)/pip
	@echo "Installing into .venv. The first time, this takes a few minutes."
	$(BIN)/pip install --quiet -c constraints/dev.txt --upgrade pip
	$(BIN)/pip install --quiet --no-compile -c constraints/dev.txt -e ".[$*]"
	@touch $@

# The modules that the tests do import are compiled once, while mypy runs, and not by each worker.
.venv/.compiled: .venv/.dev
	$(BIN)/python -c "import jax, optax, pandas, matplotlib.pyplot, sb3_contrib, torch._dynamo"
	$(BIN)/pytest --collect-only -qqq
	@touch $@

.PRECIOUS: .venv-compat-%/.ready
.venv-compat-%/.ready: pyproject.toml constraints/compat-%.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet -r constraints/compat-$*.txt -e .
	@touch $@

.venv-oldest/.ready: pyproject.toml constraints/oldest.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet -c constraints/oldest.txt -e ".[test]"
	@touch $@
