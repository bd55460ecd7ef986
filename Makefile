PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install run test lint benchmark

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python \
		--constraint constraints.txt --editable ".[dev,benchmark]"
	touch $@

run: install
	$(BIN)/dikeopt run

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

# mypy cannot follow the editable install of this layout, so it checks an installed copy.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --reinstall --target build/typed .
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p prefect_dikeopt -p dikeopt_core
	cd build/typed && ../../$(BIN)/lint-imports --no-cache ../../pyproject.toml
	rm -rf build

benchmark: install
	$(BIN)/python benchmarks/measure.py
