PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install demo lint reference test

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	sh scripts/system-packages.sh run
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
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
	$(BIN)/pytest -n 2 -q
