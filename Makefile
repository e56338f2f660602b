VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
LAYERS := core models configs data meshes codegen forms solvers results plotting studies

.PHONY: setup demo test lint verify bench image clean

setup:
	@scripts/setup.sh $(VENV)

demo: setup
	$(BIN)/mpirun -n 2 $(BIN)/ecofem run lake -o out/lake --overwrite

test: setup
	$(BIN)/pytest -n 2 --dist worksteal

# mypy and the layer check do not follow the folder mapping of pyproject.toml, so they read a tree of links.
lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@rm -rf build/tree && mkdir -p build/tree
	@cp -Rs $(CURDIR)/ecofem $(addprefix $(CURDIR)/,$(LAYERS)) build/tree && cd build/tree && mv $(LAYERS) ecofem
	cd build/tree && $(BIN)/mypy --config-file $(CURDIR)/pyproject.toml --cache-dir $(CURDIR)/.mypy_cache -p ecofem
	cd build/tree && $(BIN)/lint-imports --config $(CURDIR)/pyproject.toml --no-cache

image:
	docker/build.sh

# ONLY="name ..." picks some of them.
verify: setup
	$(BIN)/python scripts/verify.py $(ONLY)

bench: .venv-bench/.ready
	@EXTRA_PACKAGES="freefem++ libfreefem++" scripts/setup.sh $(VENV)
	$(BIN)/python benchmarks/run.py $(ONLY)

.venv-bench/.ready: benchmarks/requirements.txt | setup
	$(BIN)/python -m venv .venv-bench
	.venv-bench/bin/pip install --quiet -r $<
	touch $@

clean:
	rm -rf build dist
