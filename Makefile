# Short names for the commands of uv. Where that is missing, it is installed into .uv first.
PYTHON ?= python3
UV := $(or $(shell command -v uv),.uv/bin/uv)
DEV := $(UV) run --extra dev

.PHONY: demo test test-quick lint docs clean

demo: $(UV)
	$(UV) run --extra cpu svo demo

test: $(UV)
	$(DEV) pytest -n auto

test-quick: $(UV)
	$(DEV) pytest -n auto @tests/quick.txt

lint: $(UV)
	$(DEV) .ci/lint .venv/bin/python

docs: $(UV)
	$(DEV) .ci/docs .venv/bin/python

clean:
	rm -rf .venv .uv uv.lock svo-demo site build *.egg-info

.uv/bin/uv:
	$(PYTHON) -m venv .uv
	.uv/bin/python -m pip install --quiet uv
