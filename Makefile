PYTHON ?= python3
VENV ?= .venv

.PHONY: demo test

demo: $(VENV)/base-installed
	mkdir -p out
	$(VENV)/bin/marls plan examples/data/patrol.yaml --out out/patrol.plan --report out/patrol.html
	@echo "Open out/patrol.html in a browser."

test: $(VENV)/test-installed
	$(VENV)/bin/pytest -n auto

$(VENV)/base-installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet -e .
	touch $@

$(VENV)/test-installed: $(VENV)/base-installed
	$(VENV)/bin/pip install --quiet -e '.[test]'
	touch $@
