BIN := .venv/bin
# Without uv on the PATH, any Python 3 can install one for this checkout.
UV := $(or $(shell command -v uv 2>/dev/null),.uv/bin/uv)
READY := .venv/.ready

.PHONY: demo test lint setup pins

demo: $(READY)
	$(BIN)/bayesmon run models/survey.toml --out out/survey

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

setup: $(READY)

pins: | $(UV)
	$(UV) pip compile pyproject.toml --group dev --universal --python-version 3.12 \
		--no-header --no-annotate --quiet -o requirements.txt

$(READY): pyproject.toml requirements.txt | $(UV)
	$(UV) venv --allow-existing --quiet .venv
	$(UV) pip install --python .venv --compile-bytecode --quiet -r requirements.txt -e .
	touch $@

.uv/bin/uv:
	python3 -m venv .uv
	.uv/bin/python -m pip install --quiet uv
