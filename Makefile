PYTHON ?= python3
VENV ?= .venv
# One more than the cores, as the service's tests mostly wait.
JOBS ?= 3
BIN := $(VENV)/bin
# With one of these flags, `make bench` is `make speed`.
SPEED_FLAGS := --baseline-solver% --equal-time% --time-limit% --longest-cap% --no-baseline --no-egret --egret-python%

.PHONY: demo serve test lint bench speed paper install

demo: install
	$(BIN)/gridclear demo

serve: install
	$(BIN)/gridclear serve

test: install $(VENV)/.with-test $(VENV)/.with-bench
	$(BIN)/pytest --numprocesses $(JOBS) --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.with-test $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install $(VENV)/.with-bench
	@test -n "$(CASES)" || { echo "Name the cases: make bench CASES=folder"; exit 2; }
	$(BIN)/python -m benchmarks.$(if $(filter $(SPEED_FLAGS),$(FLAGS)),speed,suite) $(CASES) $(FLAGS)

speed: install $(VENV)/.with-bench
	@test -n "$(CASES)" || { echo "Name the cases: make speed CASES=folder"; exit 2; }
	$(BIN)/python -m benchmarks.speed $(CASES) $(FLAGS)

paper: install $(VENV)/.with-bench
	@test -n "$(CASES)" || { echo "Name the case files: make paper CASES=case.json"; exit 2; }
	$(BIN)/python -m benchmarks.paper $(CASES) $(FLAGS)

install: $(VENV)/.compiled

$(VENV)/.compiled: $(VENV)/.installed
	$(BIN)/gridclear warm-up
	@touch $@

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridclear needs Python 3.11 or later")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.with-%: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
