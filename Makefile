BIN := .venv/bin
# Without uv on the PATH, any Python 3 can install one for this checkout.
UV := $(or $(shell command -v uv 2>/dev/null),.uv/bin/uv)
READY := .venv/.ready
RSCRIPT := Rscript

.PHONY: demo test test-nuts quick lint docs notebooks r wheel setup pins lowest

demo: $(READY)
	$(BIN)/bayesmon run models/survey.toml --out out/survey
	$(BIN)/bayesmon run models/counts.toml --out out/counts
	@printf '\nOpen out/survey/report.html and out/counts/report.html in a browser.\n'

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile -m 'not nuts'

test-nuts: $(READY)
	$(BIN)/pytest -n 2 -m nuts

# The tests that need no compiling, no browser and few fits.
QUICK := tests/advice/test_rules.py tests/core tests/jobs tests/questions tests/saved/test_saved_fits.py tests/tables \
	tests/counts/classical tests/counts/trimfiles $(wildcard tests/*/test_*classical.py)

quick: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile $(QUICK)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build
	@echo 'Open docs/_build/index.html in a browser.'

# Add NOTEBOOKS=--overwrite to store the new outputs.
notebooks: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --nbmake --nbmake-timeout=600 $(NOTEBOOKS) notebooks

r: $(READY)
	sed -n '/^```r$$/,/^```$$/{/^```/!p;}' docs/from-r.md | $(RSCRIPT) -e 'source(file("stdin"))'

wheel: $(READY)
	UV="$(abspath $(UV))" .ci/install-check

setup: $(READY)

pins: | $(UV)
	$(UV) pip compile pyproject.toml --group dev --universal --python-version 3.12 \
		--no-header --no-annotate --quiet -o requirements.txt

# The tests of reading tables, and the docstrings' examples, with every direct dependency at its lower bound.
lowest: | $(UV)
	$(UV) venv --clear --quiet .venv-lowest
	$(UV) pip install --python .venv-lowest --resolution lowest-direct --quiet -e .
	$(UV) pip install --python .venv-lowest --quiet pytest hypothesis odfpy openpyxl
	.venv-lowest/bin/pytest tests/tables tests/test_docstrings.py

$(READY): pyproject.toml requirements.txt | $(UV)
	$(UV) venv --allow-existing --quiet .venv
	$(UV) pip install --python .venv --compile-bytecode --quiet -r requirements.txt -e .
	$(BIN)/python -m compileall -q bayesmon
	touch $@

.uv/bin/uv:
	python3 -m venv .uv
	.uv/bin/python -m pip install --quiet uv
