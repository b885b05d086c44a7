# Every target sets up its own environment in .venv. Only Python 3.11+ and make are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The install is editable, so without bytecode every process would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lowest lint docs benchmark paper gallery clean FORCE

demo: $(VENV)/.run
	$(BIN)/sbpfdec run examples/elixir_standing_wave.py

test: $(VENV)/.develop
	$(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

# The docs' code and the solvers that lean on SciPy, on a real install with every dependency at the
# lower bound in pyproject.toml. Those versions have wheels for Python 3.11.
LOWEST := build/lowest
lowest:
	rm -rf $(LOWEST) build/lib && $(PYTHON) -m venv $(LOWEST)
	grep -Eo '"[A-Za-z0-9_-]+>=[0-9.]+"' pyproject.toml | grep -v setuptools | tr -d '"' | \
		sed 's/>=/==/' > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile -c $(LOWEST)/bounds.txt '.[test]'
	$(LOWEST)/bin/python -m pytest -n auto --quiet --disable-warnings -k 'not tutorial' \
		tests/test_docs.py::test_the_code_of_a_page_runs \
		tests/framework/solvers/test_eigenmodes.py

lint: $(VENV)/.develop
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	cd build/__editable__.sbpfdec-* && \
		$(abspath $(BIN))/mypy --config-file "$(CURDIR)/pyproject.toml" --strict -p sbpfdec
	$(BIN)/mypy tests/typed_script.py
	PYRIGHT_PYTHON_IGNORE_WARNINGS=1 $(BIN)/pyright --pythonpath $(BIN)/python tests/typed_script.py

docs: $(VENV)/.develop
	$(BIN)/python docs/site/build.py

benchmark: $(VENV)/.develop
	$(BIN)/python -m benchmarks $(ARGS)

paper: $(VENV)/.run
	$(BIN)/sbpfdec paper $(ARGS)

GALLERY := standing_wave:Bz maxwell_3d:Ez refined_patch:Bz_t0.80 l_shaped_cavity:Bz \
	holey_waveguide:Bz dielectric_block_3d:E fresnel:fresnel dipole:Bz \
	cylinder_scattering:cylinder_scattering ring_resonator:Ez sod:sod \
	kelvin_helmholtz:rho taylor_green:taylor_green cylinder_flow:vy \
	maxwell_two_schemes:two_schemes

gallery: $(VENV)/.run
	for entry in $(GALLERY); do \
		name=$${entry%:*}; \
		$(BIN)/sbpfdec run $$name && cp out/$$name/$${entry#*:}.png docs/images/$$name.png || exit; \
	done
	$(BIN)/sbpfdec run directional_coupler
	for name in setup s; do cp out/directional_coupler/$$name.png docs/images/coupler_$$name.png; done
	$(BIN)/sbpfdec run silicon_bend
	for name in setup mode; do cp out/silicon_bend/$$name.png docs/images/bend_$$name.png; done

clean:
	rm -rf $(VENV) build sbpfdec.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Type checkers cannot follow the import hook of a plain editable install. A strict one is a tree
# of links under build/, which must be made again whenever a file comes or goes.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --config-settings editable_mode=strict --editable
SOURCES := callbacks equations examples framework meshes operators timeintegrators

$(VENV)/.files: FORCE | $(BIN)/python
	@find $(SOURCES) -type f -not -path '*/__pycache__/*' | sort > $@.new
	@cmp -s $@.new $@ && test -d build || cp $@.new $@

$(VENV)/.run: pyproject.toml $(VENV)/.files
	$(INSTALL) .
	touch $@

$(VENV)/.develop: pyproject.toml $(VENV)/.files
	$(INSTALL) '.[test,lint,docs]'
	touch $@ $(VENV)/.run
