# Every target sets up its own environment in .venv. Only Python 3.11+ and make are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark paper clean

demo: $(VENV)/.run
	$(BIN)/sbpfdec run examples/elixir_standing_wave.py

test: $(VENV)/.develop
	$(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

# mypy cannot see through an editable install, so it checks a regular one.
lint: $(VENV)/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build $(VENV)/typed
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --target $(VENV)/typed .
	cd $(VENV)/typed && ../bin/mypy --config-file "$(CURDIR)/pyproject.toml" --strict -p sbpfdec

benchmark: $(VENV)/.develop
	$(BIN)/python -m benchmarks $(ARGS)

paper: $(VENV)/.run
	$(BIN)/sbpfdec paper $(ARGS)

clean:
	rm -rf $(VENV) build sbpfdec.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.develop: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@ $(VENV)/.run
