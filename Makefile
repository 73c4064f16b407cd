PYTHON ?= python3
BIN := .venv/bin
# The two workers fill the cores, and BLAS's own threads would only wait for each other.
PYTEST_THREADS := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
# Packages are installed without bytecode, so without a cache each new process would parse them all.
unexport PYTHONDONTWRITEBYTECODE

BENCHMARKS := paper optima errors evidence calibration validation biases respondents verdicts sliders dimensions segments stated notation regressions splits growth comparisons robustness groups compare published race speed clicks

.PHONY: demo test docs lowest vignettes pictures $(BENCHMARKS)

demo: .venv/with-files
	$(BIN)/ordmix demo --report demo-report.html

test: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(PYTEST_THREADS) $(BIN)/pytest -n 2 --dist worksteal -rfEs

docs: .venv/with-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site

lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable ".[test]"
	$(PYTEST_THREADS) .venv/lowest/bin/pytest -n 2

vignettes: .venv/with-test
	$(BIN)/python -m vignettes.build

pictures: .venv/with-test
	$(BIN)/python -m vignettes.pictures

$(BENCHMARKS): .venv/with-benchmarks
	$(BIN)/python -m benchmarks.$@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ordmix needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.PRECIOUS: .venv/with-%
.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[$*]"
	touch $@
