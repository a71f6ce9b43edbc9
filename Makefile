PYTHON ?= python3
CORES ?= all
DEVICE ?= auto
VENV := .venv
TABLE := results/demo/report/tables/davis.md
LOG := $(VENV)/install.log
READY := $(VENV)/.ready
PIP := $(VENV)/bin/python -m pip --disable-pip-version-check --quiet
export PATH := $(abspath $(VENV))/bin:$(PATH)

# $(call step,WORDS,COMMAND) shows the command's output only if it fails.
step = @echo "Installing into $(VENV), $(1)"; { $(2); } > $(LOG) 2>&1 || { tail $(LOG); echo "The rest is in $(LOG)"; exit 1; }

.PHONY: demo setup test lint test-gpu test-triton test-slurm test-oldest test-newest bench schema accept lock

demo: $(READY)
	@mkdir -p results/demo scratch && touch scratch/demo.began
	@test -e results/demo/keys || printf '# Until `dvc repro` records these results.\n*\n' > results/demo/.gitignore
	@CRWALK_BRIEF=1 $(VENV)/bin/snakemake --cores $(CORES) --config preset=demo
	@test $(TABLE) -ot scratch/demo.began || { echo; cat $(TABLE); echo; }
	@echo "The whole report is in results/demo/report/index.html"

setup: $(READY)

# pip would compile on one core. Some packages ship files for other Pythons, which fail to compile.
$(READY): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "crwalk needs Python 3.11 or newer: make PYTHON=...")'
	@test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(call step,1 of 4: torch,$(PIP) install --no-compile --constraint requirements.lock torch)
	$(call step,2 of 4: the other libraries,$(PIP) install --no-compile --requirement requirements.lock)
	$(call step,3 of 4: crwalk,$(PIP) install --no-deps --no-build-isolation --editable .)
	$(call step,4 of 4: compiling,$(VENV)/bin/python -m compileall -qq -j 0 -x '/tests?/' $(VENV)/lib src || true)
	@touch $@

test: lint
	$(VENV)/bin/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder --durations 5

lint: $(READY)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/snakefmt --check workflow
	$(VENV)/bin/snakemake --lint
	$(VENV)/bin/mypy

# DEVICE=cpu runs the same code where there is no GPU.
test-gpu: $(READY)
	$(VENV)/bin/pytest tests/training/test_device.py --device $(DEVICE)
	$(VENV)/bin/python -m bench.device $(DEVICE)

# Needs no GPU. A CPU build of torch comes without Triton, which then goes into scratch/.
test-triton: export PYTHONPATH := scratch/triton-3.6
test-triton: $(READY)
	$(VENV)/bin/python -c 'import triton' 2> /dev/null || $(PIP) install --no-deps --target $(PYTHONPATH) 'triton==3.6.*'
	TRITON_INTERPRET=1 $(VENV)/bin/pytest tests/triton_kernel/test_interpreted.py
	$(VENV)/bin/pytest tests/triton_kernel/test_compiled.py -rP

# Needs root, and Debian's munge, slurmctld, slurmd, slurm-client and iproute2.
test-slurm: $(READY)
	unshare --net --uts bash tests/slurm/cluster.sh $(VENV)/bin/pytest -m slurm tests/slurm

# Each has an environment of its own in scratch/. TESTS chooses among the tests.
test-oldest:
	$(PYTHON) -m venv scratch/oldest
	sed -nE 's/^    "([A-Za-z0-9._-]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml > scratch/oldest.txt
	scratch/oldest/bin/pip install --quiet --constraint scratch/oldest.txt --editable '.[dev]'
	scratch/oldest/bin/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(TESTS)

test-newest:
	$(PYTHON) -m venv scratch/newest
	scratch/newest/bin/pip install --quiet --upgrade torch torchvision --editable '.[dev,timm]'
	scratch/newest/bin/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(TESTS)

# The peers that crwalk is compared with stay out of the environment that users get.
bench: $(READY)
	test -d scratch/bench/peers || $(PIP) install --no-deps --target scratch/bench/peers --requirement bench/requirements.txt
	PYTHONPATH=tests:scratch/bench/peers $(VENV)/bin/python -m bench $(ONLY)

schema: $(READY)
	$(VENV)/bin/python -m crwalk.settings.schema > workflow/schemas/params.schema.json

# The code counts as the released version, and the stored results hold, while the pinned outputs do.
accept: $(READY)
	$(VENV)/bin/pytest --quiet tests/pipeline/test_stored.py -k 'not key and not released and not float32'
	$(VENV)/bin/python -m crwalk.pipeline.versions
	$(VENV)/bin/pytest --quiet tests/pipeline/test_stored.py -k 'key or released or float32'
	$(VENV)/bin/python -m bench.pack
	$(VENV)/bin/snakemake page --cores 2 --quiet --configfile results/pretrained/config.yaml
	for preset in small dense builtin rivals precision; do \
		$(VENV)/bin/snakemake page --cores 2 --quiet --config preset=$$preset || exit 1; \
	done

# Pins what pyproject.toml allows today, but keeps torch.
lock:
	$(PYTHON) -m venv --clear scratch/lock
	scratch/lock/bin/pip install --quiet $$(grep ^torch== requirements.lock) '.[dev]'
	scratch/lock/bin/pip freeze --exclude crwalk | sed 's/+cpu$$//' | grep -Ev '^(nvidia|cuda|triton)' > requirements.lock
