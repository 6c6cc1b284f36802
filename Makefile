PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

QUICK := tests/test_release.py tests/arrays tests/export tests/streaming tests/builders/test_points.py \
	tests/builders/test_triangles.py tests/builders/readers/test_mesh_formats.py \
	tests/render/test_small_images.py tests/render/sampling tests/viewer/test_controls.py

.PHONY: demo test test-quick lint clean

demo: $(VENV)/.base
	$(BIN)/svo demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4

test-quick: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 $(QUICK)

lint: $(VENV)/.dev
	.ci/lint $(BIN)/python

clean:
	rm -rf $(VENV) svo-demo build *.egg-info

# PoCL comes from pip only where there is no OpenCL driver.
$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/svo devices 2>/dev/null || $(BIN)/python -m pip install --quiet --editable ".[cpu]"
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[las,e57,pcd,draco,meshes,fbx,exr,usd,raster,medical,remote,s3,cluster,web,bench,dev]"
	touch $@
