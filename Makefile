PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CORES ?= $(shell getconf _NPROCESSORS_ONLN)
RERUN_TESTS := $(addprefix tests/whole/test_,reruns.py keeping.py life.py snakemake.py levels.py)

.PHONY: install demo test test-slow test-release test-cluster test-gpu test-old-snakemake test-lowest lint format docs data hooks bench lock

install: $(VENV)/.installed

$(VENV)/.installed: envs/requirements.lock pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --requirement envs/requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@

demo: install
	$(BIN)/brainloom demo results/demo

test: install
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses $(CORES) --dist loadfile $(TESTS)

test-slow: install
	$(BIN)/python -m pytest -m "slow and not cluster"

test-release: install
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses $(CORES) --dist loadfile -m release

# Starts a throwaway SLURM, which takes Debian and root. SHORT=1 runs one analysis, not all.
test-cluster: install
	$(BIN)/python -m pytest -m "cluster$(if $(SHORT), and not slow)"

# Needs only NumPy, SciPy, numba and torch, so it takes the Python at hand where .venv is absent.
test-gpu:
	$(if $(wildcard $(BIN)/python),$(BIN)/python,$(PYTHON)) -m tests.gpu

# The rerun tests on the oldest Snakemake that the package allows, beside the locked libraries.
test-old-snakemake: install
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target $(VENV)-snakemake \
	    appdirs reretry $$(sed -n 's/^ *"\(snakemake\)>=\([^,]*\),.*/\1==\2/p' pyproject.toml)
	PYTHONPATH=$(abspath $(VENV)-snakemake) $(MAKE) test TESTS="$(or $(TESTS),$(RERUN_TESTS))"

# Each direct requirement at its lower bound, in an environment of its own.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install --quiet --editable '.[dev]' \
	    $$(sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml)
	OMP_NUM_THREADS=1 $(VENV)-lowest/bin/python -m pytest --numprocesses $(CORES) --dist loadfile $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(abspath $(BIN)):$$PATH" snakefmt --check Snakefile workflow
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	    $(BIN)/snakemake --lint --configfile config/demo.yaml --config output="$$scratch"

format: install
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	PATH="$(abspath $(BIN)):$$PATH" snakefmt Snakefile workflow

# The files that derive from the settings' definitions, then the site: open site/index.html.
docs: install
	$(BIN)/python -m tools.write_reference
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . site

# The public data that tests, tutorials and benchmarks use. ONLY=fmri/netsim fetches a part.
data: install
	$(BIN)/python -m tools.data $(ONLY)

hooks: install
	$(BIN)/pre-commit install

bench: install
	$(BIN)/python -m benchmarks $(BENCH)

# Pin whatever is installed in the environment.
lock:
	$(BIN)/python -m pip freeze --exclude-editable | sed 's/+cpu$$//' > envs/requirements.lock
