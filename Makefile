PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint pins

run: .venv/installed
	$(BIN)/python app.py --demo

test: .venv/installed-for-tests
	.ci/install-chromium
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: .venv/installed-for-tests
	.ci/lint

.venv/installed: requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fusdash needs Python 3.11 or later. Try: make PYTHON=python3.12 run")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -r requirements.txt
	$(BIN)/python -m pip install --no-deps -e .
	touch $@

.venv/installed-for-tests: .venv/installed requirements-test.txt
	$(BIN)/python -m pip install -r requirements-test.txt
	touch $@

# Needs uv. The pins hold on every platform and every supported Python.
COMPILE := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-annotate --custom-compile-command "make pins"
pins:
	$(COMPILE) -o requirements.txt
	$(COMPILE) --extra test -c requirements.txt -o requirements-test.txt
