PYTHON ?= python3
BIN := .venv/bin
PACKAGES := .venv/.packages
INSTALLED := .venv/.installed
# pip would byte-compile on one core, and a third of that work is for files that a run never loads.
NEVER_IMPORTED := /(tests|plotly|fontTools|selenium|mypy|mypyc)/

.PHONY: install demo lint reference test test-programs

install: $(INSTALLED)

$(PACKAGES): pyproject.toml constraints.txt
	sh scripts/system-packages.sh run
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	touch $@

$(INSTALLED): $(PACKAGES)
	-$(BIN)/python -m compileall -qq -j 0 -x '$(NEVER_IMPORTED)' .venv/lib shelfcast
	-$(BIN)/python -m shelfcast.forecasting.precompile
	touch $@

demo: install
	$(BIN)/shelfcast demo

reference: install
	$(BIN)/python -m scripts.config_reference

lint: $(PACKAGES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-programs:
	sh scripts/system-packages.sh test

# Each step keeps one core busy, so they go side by side. Only one of them may call apt, hence the first line.
test:
	sh scripts/system-packages.sh run
	$(MAKE) --jobs 3 --output-sync test-programs install lint
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 2 --dist loadfile -q
