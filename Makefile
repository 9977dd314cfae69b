PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests already use every core, so numerical libraries get one thread each.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export PATH := $(abspath $(BIN)):$(PATH)
PYTEST := $(BIN)/python -m pytest -n auto --dist worksteal

.PHONY: test lint synthesis bench verify equilibrium oldest docs manual

test: $(VENV)/installed
	$(PYTEST)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# The routing takes longest, so it starts first.
synthesis: $(VENV)/installed
	$(PYTEST) -m synthesis tests/synthesis tests/proofs

bench: $(VENV)/installed
	@missed=0; for script in tests/benchmarks/bench_*.py; do \
		echo "== $$script"; \
		$(BIN)/python -m tests.benchmarks.$$(basename $$script .py) || missed=1; \
	done; exit $$missed

verify: $(VENV)/installed equilibrium oldest
	$(PYTEST) -m verify

equilibrium: $(VENV)/installed
	$(BIN)/python -m tests.equilibrium.study

# The same tests on the lowest versions that pyproject.toml allows.
oldest: $(VENV)/installed
	$(BIN)/uv venv --clear --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --python .venv-oldest --resolution lowest-direct -e ".[dev]"
	touch .venv-oldest/installed
	$(MAKE) test VENV=.venv-oldest

docs: $(VENV)/installed
	$(BIN)/python -m docs.generate

manual: $(VENV)/installed
	$(BIN)/mkdocs build

$(VENV)/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@
