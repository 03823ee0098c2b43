# Each target sets up what it needs, in .venv.

PYTHON ?= python3
BIN := .venv/bin
PACKAGES := broker cli clients filters native offload p4 protocol
P4_FILES := wiresift.p4 wiresift.json wiresift.p4info.txtpb

INPUTS := pyproject.toml constraints.txt native/Cargo.toml native/Cargo.lock \
	$(shell find native/src -name '*.rs') .venv/files
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt \
	--config-settings editable_mode=strict --editable
# setuptools-rust leaves the extension out of a strict editable install.
LINK_EXTENSION := ln -sf "$(CURDIR)"/native/_core.*.so build/__editable__.*/wiresift/native/

.PHONY: demo test lint bench install p4 clean toolchain always

demo: .venv/runtime
	$(BIN)/wiresift demo $(ARGS)

test: .venv/dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	cd native && cargo fmt --check && cargo clippy --locked --all-targets -- -D warnings

bench: .venv/dev
	$(BIN)/python -m bench $(ARGS)

install: .venv/runtime

p4:
	@command -v p4c-bm2-ss >/dev/null || { echo "Install p4c, for p4c-bm2-ss." >&2; exit 1; }
	cd p4 && p4c-bm2-ss --p4v 16 wiresift.p4 -o wiresift.json --p4runtime-files wiresift.p4info.txtpb
	cd p4 && sha256sum $(P4_FILES) > wiresift.sha256

clean:
	rm -rf .venv build native/target native/*.so *.egg-info

toolchain:
	@PYTHON='$(PYTHON)' sh .ci/toolchain

$(BIN)/pip: | toolchain
	$(PYTHON) -m venv .venv

# The install links to each file, so it is repeated when the list of them changes.
.venv/files: always | $(BIN)/pip
	@find $(PACKAGES) \( -name __pycache__ -o -name target -o -name '*.so' \) -prune -o -type f -print \
		| sort > $@.new; cmp -s $@.new $@ || mv $@.new $@

.venv/runtime: $(INPUTS)
	@echo "Building Wiresift into .venv. The first time takes a few minutes."
	@$(INSTALL) .
	@$(LINK_EXTENSION)
	@touch $@

.venv/dev: $(INPUTS)
	@echo "Building Wiresift and its test tools into .venv. The first time takes a few minutes."
	@$(INSTALL) '.[dev]'
	@$(LINK_EXTENSION)
	@touch $@ .venv/runtime
