PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint format integration examples peers clean

demo: $(VENV)/.with-demo
	$(BIN)/python examples/demo.py

test: $(VENV)/.with-dev
	$(BIN)/pytest -q -n auto

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.with-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# Needs chromium and promtool on PATH. Hosts whose pins clash have their own environments.
integration: $(VENV)/.with-integration peers .venv-evidently/.ready .venv-mlserver/.ready
	$(BIN)/pytest -q integration --ignore-glob='*_alibi*' --ignore-glob='*_evidently*' --ignore-glob='*_mlserver*'
	.venv-alibi/bin/pytest -q -n auto tests integration/test_alibi*.py
	.venv-evidently/bin/pytest -q integration/test_evidently.py
	.venv-mlserver/bin/pytest -q integration/test_mlserver.py

examples: $(VENV)/.with-integration demo
	$(BIN)/python examples/images.py
	$(BIN)/python examples/flights_year/run.py
	$(BIN)/python examples/serving/run.py
	$(BIN)/python examples/report_picture.py build/report.html
	$(BIN)/python benchmarks/paper.py --quick --out build/paper

# alibi-detect and goodpoints, on NumPy 1.26.
peers: .venv-alibi/.ready

clean:
	rm -rf .venv .venv-* build

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[$*]'
	@mkdir -p build && touch $@

.venv-alibi/.ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q torch==2.13.0
	$(@D)/bin/pip install -q -e '.[alibi,test]' goodpoints
	$(@D)/bin/pip install -q --no-deps mlxtend
	@touch $@

.venv-%/.ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q -e '.[$*]' httpx pytest
	@touch $@
