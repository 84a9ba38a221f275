# Every target sets up what it needs in .venv. PYTHON=/path/to/python chooses the interpreter of a new .venv.
EXTRAS ?= fenicsx test lint
BIN := .venv/bin
INSTALL := $(MAKE) --no-print-directory install
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: install demo test test-quick lint bench
.NOTPARALLEL:

install:
	@bash scripts/install.sh $(EXTRAS)

demo:
	@$(INSTALL) EXTRAS=fenicsx
	$(BIN)/mpirun -n 2 $(BIN)/python demos/radiating_disc.py

# A rank that waits inside MPI never sees a signal, hence the timer thread, and `timeout` for a hang outside any test.
test test-quick: export OMP_NUM_THREADS = 1
test:
	@$(INSTALL) EXTRAS="fenicsx test"
	$(BIN)/python -m pytest -n 2
	timeout --foreground -k 10 2400 $(BIN)/mpirun -n 2 $(BIN)/python -m mpi4py -m pytest -x -q \
		--timeout-method=thread -p no:cacheprovider </dev/null

# The unit tests, without the checks of the closed forms and the random inputs, and small solves in 2D.
test-quick:
	@$(INSTALL) EXTRAS="fenicsx test"
	$(BIN)/python -m pytest -q -n 2 tests/unit tests/verification/test_scalar_waves.py \
		--ignore tests/unit/exact -k "not read_or_refused"

lint:
	@$(INSTALL) EXTRAS="fenicsx lint"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench:
	@$(INSTALL) EXTRAS="fenicsx bench"
	$(BIN)/python benchmarks/speed.py
