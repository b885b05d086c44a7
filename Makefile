# Every target sets up its own environment in .venv. Only Python 3.11+ and make are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The install is editable, so without bytecode every process would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint benchmark paper gallery clean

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

GALLERY := standing_wave:Bz maxwell_3d:Ez refined_patch:Bz_t0.80 l_shaped_cavity:Bz \
	holey_waveguide:Bz dielectric_block_3d:E fresnel:fresnel dipole:Bz \
	cylinder_scattering:cylinder_scattering

gallery: $(VENV)/.run
	for entry in $(GALLERY); do \
		name=$${entry%:*}; \
		$(BIN)/sbpfdec run $$name && cp out/$$name/$${entry#*:}.png docs/images/$$name.png || exit; \
	done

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
