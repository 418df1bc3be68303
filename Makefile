PYTHON ?= python3
BIN := .venv/bin
LAYERS := api actors beliefs configs coordinator files fitting models values viz
EDITABLE := PYTHONWARNINGS=ignore $(BIN)/pip install --quiet --no-compile --config-settings editable_mode=strict
LIST_FILES := find $(LAYERS) -type f -not -path '*/__pycache__/*' | sort

.PHONY: install kernels demo test lint bench

# The editable install is a tree of links, so it is redone when the list of files changes.
install: .venv/files
	@$(LIST_FILES) | cmp -s - .venv/files && test -d build || { $(EDITABLE) --no-deps -e . && $(LIST_FILES) > .venv/files; }

.venv/files: pyproject.toml
	@echo "Installing into .venv, which takes a minute or two."
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(EDITABLE) -e '.[dev]'
	@# pip would compile every module on one core, the libraries' own tests included.
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/(tests|rllib|third_party)/' .venv/lib || true
	@$(LIST_FILES) > $@

# Once, so that test processes do not each compile them.
kernels: install
	@$(BIN)/python -c "from bayeslin.beliefs.kernels.compiling import compile_all; compile_all()"

demo: install
	$(BIN)/bayeslin run configs/soft-drinks.toml --out results/soft-drinks

test: kernels
	$(BIN)/pytest -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p bayeslin

bench: install
	@$(BIN)/python -c 'import gtsam' 2>/dev/null || $(EDITABLE) -e '.[bench]'
	$(BIN)/python benchmarks/run.py $(ONLY)
