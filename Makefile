PYTHON ?= python3
BIN := .venv/bin
SIM := $(BIN)/glorenz-sim
PAPER := results/paper
CALIBRATION := dominance-nulls bootstrap inequality weights pairs clusters guarded calibration
INSTALLED := .venv/.installed
TOOLS := .venv/.installed-tools
SEAWEEDFS := $(CURDIR)/.venv/seaweedfs
LOWEST := .venv/lowest
APT_INSTALL := apt-get update && DEBIAN_FRONTEND=noninteractive \
	apt-get install --yes --no-install-recommends --option DPkg::Lock::Timeout=600

.PHONY: install tools run test test-faults test-slow test-lowest test-slurm test-sge test-hosts test-s3 lint bench paper calibration

# What a user needs, with the README's wage data.
install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[hpc,examples]'
	touch $@

# What the tests, the linters and the benchmarks need as well.
tools: $(TOOLS)

$(TOOLS): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable '.[hpc,examples,dev]'
	touch $@

run: install
	$(SIM) run configs/paper.yaml $(if $(REPLICATIONS),--replications $(REPLICATIONS))

# Three processes, as many tests mostly wait for clusters.
test: tools
	$(BIN)/pytest -n 3 --dist worksteal

test-faults: tools
	$(BIN)/pytest -m faults -n 3 --dist worksteal

test-slow: tools
	$(BIN)/pytest -m slow -s

# The quick tests, in an environment of their own with exactly the lower bounds of pyproject.toml.
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	grep -oE '"[A-Za-z0-9._-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds.txt \
	--editable '.[hpc,remote,examples,dev]'
	$(LOWEST)/bin/pytest -n 3 --dist worksteal

# The next three need root, and install Debian's packages if those are missing. SLURM listens on
# loopback. The other two start everything in network namespaces that have no route out.
test-slurm: tools
	command -v slurmctld >/dev/null && command -v slurmd >/dev/null \
	|| { $(APT_INSTALL) slurmctld slurmd slurm-client munge; }
	$(BIN)/pytest -m slurm

test-sge: tools
	command -v sge_execd >/dev/null && command -v ip >/dev/null \
	|| { $(APT_INSTALL) gridengine-master gridengine-exec gridengine-client iproute2 python3-venv; }
	$(BIN)/pytest -m sge

test-hosts: tools
	command -v nft >/dev/null && command -v ip >/dev/null || { $(APT_INSTALL) iproute2 nftables; }
	$(BIN)/pytest -m hosts

# The server and its clients run in a network namespace that has only loopback. SeaweedFS comes from
# conda-forge, unless `weed` is on the PATH.
test-s3: tools
	$(BIN)/python -m pip install --quiet --editable '.[remote]'
	command -v weed >/dev/null || test -x $(SEAWEEDFS)/bin/weed \
	|| micromamba create --yes --quiet --prefix $(SEAWEEDFS) --channel conda-forge seaweedfs
	PATH="$$PATH:$(SEAWEEDFS)/bin" unshare --map-root-user --net \
	sh -c 'ip link set lo up && $(BIN)/pytest -m s3'

bench: tools
	$(BIN)/python -m benchmarks

# Our version of the paper's Tables 1 to 6 and Figures 1 to 3, in results/paper/.
paper: run
	mkdir -p $(PAPER)
	$(SIM) query $(PAPER).zarr --format latex > $(PAPER)/tables.tex
	$(SIM) plot $(PAPER).zarr --kind size --out $(PAPER)/figure-1.pdf
	$(SIM) plot $(PAPER).zarr --kind curves --out $(PAPER)/figure-2.pdf
	$(SIM) plot $(PAPER).zarr --kind power --out $(PAPER)/figure-3.pdf
	cp scripts/paper.tex $(PAPER)
	if command -v pdflatex >/dev/null; \
	then cd $(PAPER) && pdflatex -halt-on-error -interaction=batchmode paper.tex; \
	else echo "With no pdflatex here, $(PAPER)/paper.tex is left uncompiled."; fi

# The named tests' tables in docs/choosing-a-test.md. `make test-slow` prints those of the defaults.
calibration: install
	for study in $(CALIBRATION); do $(SIM) run configs/$$study.yaml || exit; done
	$(BIN)/python scripts/calibration_tables.py results

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
