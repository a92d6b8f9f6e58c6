PYTHON ?= python3
VENV ?= .venv

.PHONY: demo docs test

demo: $(VENV)/base-installed
	mkdir -p out
	$(VENV)/bin/marls plan examples/data/patrol.yaml --out out/patrol.plan --report out/patrol.html
	@echo "Open out/patrol.html in a browser."

docs: $(VENV)/docs-installed
	$(VENV)/bin/python -m tools.reference
	NO_MKDOCS_2_WARNING=1 $(VENV)/bin/mkdocs build
	@echo "Open out/site/index.html in a browser."

test: $(VENV)/test-installed
	$(VENV)/bin/pytest -n auto $(if $(SLOW),,-m 'not slow' --hypothesis-profile quick)

$(VENV)/base-installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet -e .
	touch $@

$(VENV)/docs-installed $(VENV)/test-installed: $(VENV)/%-installed: $(VENV)/base-installed
	$(VENV)/bin/pip install --quiet -e '.[$*]'
	touch $@
