PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo live test quick lint

demo: .venv/installed
	@rm -rf .venv/demo .venv/demo-events.jsonl
	$(BIN)/streamclust run demo://city --k 8 --time time --state .venv/demo \
		--events .venv/demo-events.jsonl 2>&1 | cat
	$(BIN)/streamclust show .venv/demo

live: .venv/installed
	$(BIN)/streamclust run "demo://city?points=100000000" --k 12 --time time --speed 2400 --half-life 8h \
		--http 127.0.0.1:8700 --events /dev/null

test: .venv/installed-test
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

quick: .venv/installed-test
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile -m "not slow"

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
