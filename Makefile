PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# pip would byte-compile on one core, and a third of that work is for files that a run never loads.
NEVER_IMPORTED := /(tests|plotly|fontTools|selenium|mypy|mypyc)/

.PHONY: install demo lint reference test

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	sh scripts/system-packages.sh run
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
	-$(BIN)/python -m compileall -qq -j 0 -x '$(NEVER_IMPORTED)' .venv/lib shelfcast
	-$(BIN)/python -m shelfcast.forecasting.precompile
	touch $@

demo: install
	$(BIN)/shelfcast demo

reference: install
	$(BIN)/python -m scripts.config_reference

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	sh scripts/system-packages.sh test
	$(BIN)/pytest -n 2 --dist loadfile -q
