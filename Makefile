# Each target makes its own virtual environment and installs what it needs.
# `make run ARGS='-k soc'` passes options to pytest.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
MINIMUM := .venv-minimum
# A few seconds each, and together with the smoke case they use every dependency.
MINIMUM_TESTS := tests/cli/test_help.py tests/cli/test_commands.py tests/cli/test_convert.py \
	tests/cli/test_judge.py tests/files/test_sheet.py tests/files/test_yaml_as_typed.py \
	tests/links/test_can_checks.py tests/links/test_can_sending.py tests/links/test_dbc_traps.py \
	tests/links/test_modbus_devices.py tests/report/test_plot.py tests/battery/test_cell.py

.PHONY: run test test-minimum lint validate bench cells

# The page is made after failures too, and only pytest sets the exit status.
# pytest refuses some options before it loads the plugin, which could not then replace junit.xml.
run: $(VENV)/.installed
	@rm -f reports/junit.xml
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto $(ARGS); status=$$?; $(BIN)/hil report; exit $$status

test: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest tests -n auto --dist loadfile $(ARGS)

# Every dependency at its lower bound in pyproject.toml. This numba keeps its own cache.
test-minimum: export NUMBA_CACHE_DIR = $(abspath $(MINIMUM))/numba
test-minimum: export OMP_NUM_THREADS = 1
test-minimum: export OPENBLAS_NUM_THREADS = 1
test-minimum: $(MINIMUM)/.installed
	$(MINIMUM)/bin/pytest -q -p no:cacheprovider $(MINIMUM_TESTS)
	$(MINIMUM)/bin/pytest -q -p no:cacheprovider -n 2 -m smoke --reports $(MINIMUM)/reports

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Needs HIL_DATA. Rewrites the tables in docs/validation.md, then runs every defect and 20 seeds.
validate: $(VENV)/.installed-dev
	$(BIN)/python -m validation.write_tables $(ARGS)
	$(if $(ARGS),,$(BIN)/hil defects && $(BIN)/python -m validation.suite)

# Needs HIL_DATA and a quiet machine. Rewrites the table in docs/speed.md.
bench: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks $(ARGS)

cells: $(VENV)/.installed
	$(BIN)/python validation/make_cells.py
	$(BIN)/python -m validation.make_graded_cells

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev,train]'
	@touch $(VENV)/.installed $@

# Made anew, and without constraints.txt, so that the rest is what a user's pip would choose.
$(MINIMUM)/.installed: pyproject.toml .ci/minimums.py
	$(PYTHON) -m venv --clear $(MINIMUM)
	$(MINIMUM)/bin/python .ci/minimums.py > $(MINIMUM)/minimums.txt
	$(MINIMUM)/bin/python -m pip install --quiet --disable-pip-version-check --only-binary :all: \
		-r $(MINIMUM)/minimums.txt -e . $$(grep ^hypothesis== constraints.txt)
	@touch $@
