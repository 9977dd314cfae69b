PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests already use every core, so numerical libraries get one thread each.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export PATH := $(abspath $(BIN)):$(PATH)
PYTEST := $(BIN)/python -m pytest -n auto --dist worksteal
# Tests are dealt out one at a time, in order. Each part lists its longest first, so that no core
# waits long for the other at the end.
VERIFY := $(BIN)/python -m pytest -n auto --dist load --maxschedchunk 1 -m verify --durations 10
PARTS := verify-calibration verify-protocols verify-benches verify-rest oldest
CALIBRATION := tests/sim/commands tests/sim/tracking tests/sim/calibration
PROTOCOLS := tests/sim/protocols tests/test_examples.py tests/test_docs.py
BENCHES := tests/sim/bench

.PHONY: test lint synthesis bench verify $(PARTS) equilibrium docs manual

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

verify: $(VENV)/installed
	@failed=; for part in $(PARTS); do \
		start=$$(date +%s); \
		$(MAKE) $$part || failed="$$failed $$part"; \
		echo "== $$part took $$(( $$(date +%s) - start )) s"; \
	done; test -z "$$failed" || { echo "== Failed:$$failed"; exit 1; }

verify-calibration: $(VENV)/installed
	$(VERIFY) $(CALIBRATION)

verify-protocols: $(VENV)/installed
	$(VERIFY) $(PROTOCOLS)

verify-benches: $(VENV)/installed
	$(VERIFY) $(BENCHES)

# Whatever no other part names, so that none is left out.
verify-rest: $(VENV)/installed
	$(VERIFY) $(addprefix --ignore=,$(CALIBRATION) $(PROTOCOLS) $(BENCHES))

# A report, which takes over an hour: no other target waits for it.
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
	$(BIN)/python -m docs.generate.site

$(VENV)/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@
