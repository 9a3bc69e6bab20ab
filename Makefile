# Each target makes its own environment, in .venv or build. It needs Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BUILD ?= build
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := $(VENV)/$(SCRIPTS)
UV := $(BUILD)/uv/$(SCRIPTS)/uv
# A version, which uv finds or fetches, or the path of a Python.
OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.14

demo: $(VENV)/has-product
	$(BIN)/rtspindle demo $(ARGS)

test: $(VENV)/has-tests
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

# The tests' own tools raise some versions, which the second install lowers again.
# Old libraries warn of each other's deprecations, which is not ours to mend.
test-oldest: $(BUILD)/uv/has-uv
	$(call install-afresh,oldest,$(OLDEST_PYTHON),--resolution lowest-direct)
	$(UV) pip install --quiet --python $(BUILD)/oldest --resolution lowest-direct --upgrade -r pyproject.toml
	$(BUILD)/oldest/$(SCRIPTS)/python -m pytest -n 2 --dist worksteal -W ignore::DeprecationWarning $(ARGS)

test-newest: $(BUILD)/uv/has-uv
	$(call install-afresh,newest,$(NEWEST_PYTHON),--upgrade)
	$(BUILD)/newest/$(SCRIPTS)/python -m pytest -n 2 --dist worksteal $(ARGS)

test-windows: $(VENV)/has-tests
	$(BIN)/python -m tools.windows --keep-in $(BUILD)/windows $(ARGS)

lint: $(VENV)/has-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 rtspindle
	$(BIN)/lint-imports

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-product: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-tests: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ $(VENV)/has-product

$(BUILD)/uv/has-uv:
	$(PYTHON) -m venv $(@D)
	$(@D)/$(SCRIPTS)/python -m pip install --quiet uv
	touch $@

define install-afresh
$(UV) venv --quiet --clear --seed --python $(2) $(BUILD)/$(1)
$(UV) pip install --quiet --python $(BUILD)/$(1) $(3) --editable ".[test]"
endef

.PHONY: demo test test-oldest test-newest test-windows lint
