# Needs only Python and make. uv is installed locally, and finds or fetches the Python in .python-version.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin

.PHONY: setup demo test lint docs bench slow calibrate notebooks pin

setup: .venv/.ready

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/python -m pip install --quiet --constraint constraints.txt uv

.venv/.ready: pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing .venv
	$(UV) pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q infer likelihoods
	touch $@

demo: setup
	mkdir -p output
	$(BIN)/multihit stages danish-lung --where period=1993 --plot output/demo.png
	@echo "Wrote output/demo.png"

test: setup
	$(BIN)/pytest -n 2 -m "not slow"

# Convergence on every real data set, both samplers on every model, the notebooks, and installation elsewhere,
# with the pinned dependencies and with the oldest that pyproject.toml allows.
slow: setup
	$(BIN)/pytest -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/deptry infer likelihoods

# The manual and the reference, as a site in output/site. A broken link fails it.
docs: setup
	$(BIN)/mkdocs build

calibrate: setup
	status=0; for script in scripts/calibrate*.py; do $(BIN)/python $$script || status=1; echo; done; exit $$status

# Run the notebooks in full, and store their outputs.
notebooks: setup
	PATH=$(CURDIR)/$(BIN):$$PATH jupyter execute --inplace notebooks/*.ipynb

bench: setup
	for part in kernels sampling commands large scaling forecasts; do $(BIN)/python benchmarks/$$part.py && echo || exit 1; done

# Pin what is installed now.
pin: | $(UV)
	($(UV) pip freeze --python $(BIN)/python --exclude-editable; .tools/bin/python -m pip freeze) | sort > constraints.txt
