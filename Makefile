PYTHON ?= python3
BIN := .venv/bin
# Two workers share the cores, so each keeps to one thread.
PYTEST = OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: demo test test-slow test-lowest test-newest lint docs latex namaster benchmarks validation theory data

demo: .venv/installed
	$(BIN)/nzsv demo demo

test: .venv/installed-test
	$(PYTEST) -m "not slow"

# The commands of the manual from a wheel, whole chains, other codes, and the larger mocks.
test-slow: .venv/installed-test
	$(PYTEST) --durations 20 -m slow

test-lowest:
	PYTHON=$(PYTHON) .ci/lowest

# The quick tests, those of `post`, and the demo, on the newest Python. It has no NaMaster, so that
# test may skip even in CI.
test-newest: BIN := .venv-newest/bin
test-newest: .venv-newest/installed
	CI= $(PYTEST) -m "not slow"
	$(PYTEST) -m slow -k test_post
	$(BIN)/nzsv demo "$$(mktemp -d)"

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The site, in docs/_build. A warning or a broken link within it is an error.
docs: .venv/installed-test
	OMP_NUM_THREADS=1 $(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build

latex:
	.ci/latex

namaster: .venv/installed
	.ci/namaster $(BIN)/python

benchmarks: .venv/installed-benchmark
	set -e; for name in som build direct systematics variance draws chain release balancing deep_fields forecast joint clustering tatt analytic sampler variants peers; do $(BIN)/python -m benchmarks.$$name; done

validation: .venv/installed-benchmark
	set -e; for name in fields kaiser bias desi thin_cells unfair_spectra redshift_grid deep_fields forecasts lenses patches smoothness own_cells systematics zero_points moved_photo_z som wide shear pulls cosmos s8_coverage marginalisation kids joint cocoa small_angles clustering published emulator sampler variants battery; do \
	    $(BIN)/python -m validation.$$name; done

theory: .venv/installed-test namaster
	$(BIN)/python -m validation.theory

# The inputs of yaml/, and the README's plot.
data: demo
	cp demo/calibration.fits demo/shear.fits data/
	cp demo/demo.png docs/

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv-newest/installed: pyproject.toml .ci/newest
	.ci/newest
	touch $@

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ .venv/installed
