VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# Open MPI starts no ranks as root, nor more ranks than cores, unless it is told to. MPICH ignores these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe
# These commands use one machine.
export OMPI_MCA_btl := self,sm
LAYERS := core models configs data meshes codegen forms solvers results plotting studies

.PHONY: setup demo test test-ranks lint docs verify bench image clean

# BUILD=mpich, openmpi or binary chooses the DOLFINx of a new VENV.
setup:
	@scripts/setup.sh $(VENV)

demo: setup
	$(BIN)/mpirun -n 2 $(BIN)/ecofem run lake -o out/lake --overwrite

test: setup
	$(BIN)/pytest -n 2 --dist worksteal -m "not long"

# The tests that launch ranks, and the long ones.
test-ranks: setup
	$(BIN)/pytest -n 2 --dist worksteal -m "ranks or long"

# mypy and the layer check do not follow the folder mapping of pyproject.toml, so they read a tree of links.
lint:
	@TOOLS="ruff mypy import-linter $(TOOLS)" scripts/setup.sh $(VENV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@rm -rf build/tree && mkdir -p build/tree
	@cp -Rs $(CURDIR)/ecofem $(addprefix $(CURDIR)/,$(LAYERS)) build/tree && cd build/tree && mv $(LAYERS) ecofem
	cd build/tree && $(BIN)/mypy --config-file $(CURDIR)/pyproject.toml --cache-dir $(CURDIR)/.mypy_cache -p ecofem
	cd build/tree && $(BIN)/lint-imports --config $(CURDIR)/pyproject.toml --no-cache

docs:
	@TOOLS="mkdocs mkdocs-material latex2mathml $(TOOLS)" scripts/setup.sh $(VENV)
	$(BIN)/mkdocs build --strict
	@echo "To read it: python -m http.server -d build/site"

image:
	docker/build.sh

# ONLY="name ..." picks some of them.
verify: setup
	$(BIN)/python scripts/verify.py $(ONLY)

bench: .venv-bench/.ready .venv-devito/.ready
	@EXTRA_PACKAGES="freefem++ libfreefem++" scripts/setup.sh $(VENV)
	$(BIN)/python benchmarks/run.py $(ONLY)

.venv-bench/.ready: benchmarks/requirements.txt
.venv-devito/.ready: benchmarks/requirements-devito.txt
.venv-bench/.ready .venv-devito/.ready: | setup
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/pip install --quiet -r $^
	touch $@

clean:
	rm -rf build dist
