PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet
COMPILE := $(BIN)/uv pip compile --quiet --generate-hashes --universal --python-version 3.11 \
  --no-header --no-annotate
# These two files mark that the product, and then the development tools, are installed.
PRODUCT := .venv/.product
TOOLS := .venv/.tools

.PHONY: demo test test-slow lint openapi dashboards picture pins benchmark

demo: $(PRODUCT)
	$(BIN)/perone demo

test: $(TOOLS)
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: $(TOOLS)
	$(BIN)/pytest -n 2 -m slow

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/docker-compose config --quiet
	$(BIN)/kubernetes-validate --strict --quiet deploy/kubernetes/*.yml

openapi: $(PRODUCT)
	$(BIN)/perone openapi > openapi/openapi.json

dashboards: $(TOOLS)
	$(BIN)/python deploy/grafana/generate.py

picture: $(TOOLS)
	$(BIN)/python -m examples.console_picture docs/console.png

pins: $(TOOLS)
	printf 'editables\nhatchling\n' | $(COMPILE) pyproject.toml - $(ARGS) \
	  --output-file deploy/requirements.txt
	$(COMPILE) pyproject.toml --extra dev --constraint deploy/requirements.txt $(ARGS) \
	  --output-file deploy/requirements-dev.txt

benchmark: $(TOOLS)
	$(BIN)/python -m benchmarks.observe $(ARGS)

$(PRODUCT): pyproject.toml deploy/requirements.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --require-hashes --requirement deploy/requirements.txt
	$(INSTALL) --no-deps --no-build-isolation --editable .
	touch $@

$(TOOLS): $(PRODUCT) deploy/requirements-dev.txt
	$(INSTALL) --require-hashes --requirement deploy/requirements-dev.txt
	touch $@
