PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := PYTHONWARNINGS=ignore $(BIN)/pip install --quiet
LAYERS := api actors beliefs configs coordinator files models viz

.PHONY: install demo test lint bench

# The editable install is a tree of links, so it is redone when the list of files changes.
install: .venv/dependencies
	@find $(LAYERS) -type f -not -path '*/__pycache__/*' | sort > .venv/files.new
	@if ! cmp -s .venv/files.new .venv/files || ! ls -d build/__editable__* > /dev/null 2>&1; then \
		$(PIP_INSTALL) --no-deps --config-settings editable_mode=strict -e . \
		&& cp .venv/files.new .venv/files; fi

.venv/dependencies: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP_INSTALL) --config-settings editable_mode=strict -e '.[dev]'
	touch $@

demo: install
	$(BIN)/bayeslin run configs/soft-drinks.toml --out results/soft-drinks

test: install
	$(BIN)/python -c "from bayeslin.beliefs.kernels.compiling import compile_all; compile_all()"
	$(BIN)/pytest -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p bayeslin

bench: install
	$(BIN)/python benchmarks/run.py $(ONLY)
