# make demo    simulate four cycles, reprocess them on two ranks, and map a box of them
# make test    run the tests
# make lint    ruff, mypy, the import rules and shellcheck
# make bench   measure hpcalt beside its peers (see docs/performance.md)
# make test-128-ranks, test-slurm, test-two-hosts, test-mission: the long checks of docs/clusters.md
# make test-long: the other checks that are too slow for CI
# make kernel-order: record again which kernels the jobs call, after adding or changing some

PYTHON ?= python3
RANKS ?= 2
BIN := .venv/bin
# Open MPI otherwise refuses root (as in a container), and more ranks than cores.
MPI := PATH="$(CURDIR)/$(BIN):$$PATH" OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

DEMO_MAP := map out -o maps --region 286/318/28/44 --start 1993-03-20 --end 1993-04-08 --withhold 0.1

# setuptools warns of editable installs, which is nothing for a user to act on.
export PYTHONWARNINGS ?= ignore:Editable installation

.PHONY: demo test lint bench test-128-ranks test-slurm test-two-hosts test-mission test-long kernel-order

# A .venv that was made before the site's MPI was loaded is brought up to date.
SITE_MPI := $(shell tools/site_mpi.sh)
ifneq ($(filter-out $(shell cat .venv/installed 2>/dev/null),$(SITE_MPI)),)
.PHONY: .venv/installed
endif
# srun and a lone mpiexec start ranks only within a job, so there the demo runs as one process.
LAUNCH := $(if $(filter-out %/mpirun,$(SITE_MPI)),,mpirun -n $(RANKS))

demo: .venv/installed
	$(BIN)/hpcalt simulate demo
	@echo "The first run compiles its kernels, which takes about half a minute."
	@echo "cd demo && $(LAUNCH) hpcalt reprocess"
	@cd demo && $(MPI) $(LAUNCH) hpcalt reprocess
	@echo "cd demo && $(LAUNCH) hpcalt $(DEMO_MAP)"
	@cd demo && $(MPI) $(LAUNCH) hpcalt $(DEMO_MAP)
	@echo "Open demo/out/report/index.html and demo/maps/report/index.html in a browser."

test: .venv/installed-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(PYTEST_ARGS)

lint: .venv/installed-test .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/shellcheck .ci/run jobs/*.sh jobs/*.sbatch tools/*.sh

bench: .venv/installed-bench
	@$(MPI) $(BIN)/python -m benchmarks $(BENCH_ARGS)

test-128-ranks: .venv/installed-test
	$(BIN)/python -m pytest -s -q -m long tests/parallel/test_128_ranks.py

test-slurm: .venv/installed-test
	tools/local_slurm.sh $(BIN)/python -m pytest -s -m long -k slurm

test-two-hosts: .venv/installed-test
	tools/two_hosts.sh $(BIN)/python -m pytest -s -m long -k two_hosts

test-mission: .venv/installed-bench
	@$(MPI) $(BIN)/python -m benchmarks mission year

test-long: .venv/installed-test
	$(BIN)/python -m pytest -s -m long -k "not slurm and not 128_ranks and not two_hosts"

kernel-order: .venv/installed
	$(BIN)/python tools/record_kernel_order.py

.venv/installed: pyproject.toml tools/make_venv.sh
	PYTHON=$(PYTHON) tools/make_venv.sh
	@echo "$(SITE_MPI)" >$@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
