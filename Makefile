SCRIPTS := .ci/run manifests/generate $(shell grep -rlE '^.(!.*sh| shellcheck shell=.*)$$' tools)
CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/tailcache
RUFF := "$(CACHE)/ruff/bin/ruff"

VERSION := $(shell sed -n 's/^appVersion: //p' helm/tailcache/Chart.yaml)
# The last release, from which `make test-node` upgrades, and the version that it has.
RELEASE := edf881c
RELEASE_VERSION := 0.2.0

# Tests and demos build in the dev profile, so they share what is compiled.
BUILD := cargo build --workspace --locked
BUILD_DEMO := cargo build --locked -p tailcache -p tailcache-lab --bin tailcache --bin tailcache-lab
TARGET = $(shell cargo metadata --no-deps --format-version 1 | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')
BIN = $(TARGET)/debug
WARN_OF_FIRST_BUILD = [ -x "$(BIN)/tailcache-lab" ] || echo "The first build takes about 6 minutes on two cores."
# A test spends half its time waiting for servers.
RUST_TEST_THREADS ?= $(shell echo $$(($$(nproc) * 2)))

.PHONY: help demo demo-cluster image dist bench bench-least bench-shared bench-traces bench-eviction bench-django bench-fleet bench-size
.PHONY: bench-app bench-report test test-data test-long test-versions test-node test-bare soak lint generate

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-14s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: ## Watch tailcache bring a service's P99 back under its target, with no cluster
	@tools/install rust servers
	@$(WARN_OF_FIRST_BUILD)
	$(BUILD_DEMO)
	@"$(BIN)/tailcache-lab" demo $(ARGS)

demo-cluster: ## The same through the operator and a local API server (needs Go)
	@tools/install rust go servers
	@tools/path >/dev/null
	@$(WARN_OF_FIRST_BUILD)
	$(BUILD_DEMO)
	@"$(BIN)/tailcache-lab" demo --cluster $(ARGS)

image: ## Write the operator's and the module's images to target/images, with no container engine
	@tools/install rust images
	cargo build --release --locked --bin tailcache
	cargo build --release --locked -p hyperbolic-redis
	@tools/images/write operator "$(TARGET)/release/tailcache" localhost/tailcache:$(VERSION) "$(TARGET)/images/tailcache.tar"
	@tools/images/write module "$(TARGET)/release/libhyperbolic_redis.so" localhost/tailcache-module:$(VERSION) \
		"$(TARGET)/images/tailcache-module.tar"

dist: ## Write an archive of the two commands for this system to target/dist, with checksums and a krew manifest
	@tools/install rust static
	tools/dist/archive "$(TARGET)"
	tools/dist/index "$(TARGET)/dist" $(VERSION) $(URL)

bench-app: ## Compare tailcache with a stock Redis and with fixed sizes, as the caches of Debian's MediaWiki (55 minutes)
	@tools/install rust servers wiki
	$(BUILD_DEMO)
	@"$(BIN)/tailcache-lab" app $(ARGS)

bench: ## Compare a release build of tailcache with sizes set by hand, in a shop on real servers (38 minutes once built)
	@tools/install rust servers tests
	cargo build --release --locked -p tailcache -p tailcache-lab --bin tailcache --bin tailcache-lab
	@"$(TARGET)/release/tailcache-lab" shop $(ARGS)

bench-least: ## In that shop, with a cache full of dead keys: the least memory, and the forecast against the outcome (41 minutes)
	@$(MAKE) --no-print-directory bench ARGS='--setups dead,dead-least,dead-recommend,dead-adaptive --calm-minutes 12 --seeds 101,102 $(ARGS)'

bench-shared: ## Compare it with an even split and a shared Redis on real servers (13 minutes once built)
	@tools/install rust servers
	cargo build --release --locked -p tailcache -p tailcache-lab --bin tailcache --bin tailcache-lab
	cargo build --release --locked -p hyperbolic-redis
	@"$(TARGET)/release/tailcache-lab" bench $(ARGS)

bench-traces: ## Measure the speed and memory of a release build of `tailcache traces`
	@tools/install rust
	$(BUILD)
	cargo build --release --locked --bin tailcache
	@"$(BIN)/tailcache-lab" traces-load --tailcache "$(BIN)/../release/tailcache" $(ARGS)

bench-django: ## Compare a Django site's requests a second with hyperbolic eviction and without (3 minutes)
	@tools/install rust servers django
	$(BUILD)
	@PYTHONPATH="$(CURDIR)/python/django-hyperbolic/src" "$(CACHE)/django/bin/python" \
		python/django-hyperbolic/bench/run.py "$(BIN)/libhyperbolic_redis.so" $(ARGS)

bench-eviction: ## Compare the hyperbolic module with the eviction of real Redis and Valkey (15 minutes or more)
	@tools/install rust servers tests
	$(BUILD)
	cargo build --release --locked -p hyperbolic-redis
	@"$(BIN)/tailcache-lab" evict-live --module "$(BIN)/../release/libhyperbolic_redis.so" $(ARGS)

bench-fleet: ## Measure a release build of the operator with 200 policies, and with 1,000 pods (8 minutes; needs Go)
	@tools/install rust go servers
	@tools/path >/dev/null
	$(BUILD)
	cargo build --release --locked --bin tailcache
	@ulimit -n 20000 && "$(BIN)/tailcache-lab" fleet --tailcache "$(BIN)/../release/tailcache" $(ARGS)

bench-size: ## Compare `tailcache size` with real servers of other sizes, and measure what it costs them (an hour and a half)
	@tools/install rust servers tests
	$(BUILD)
	cargo build --release --locked --bin tailcache
	@"$(BIN)/tailcache-lab" size --tailcache "$(BIN)/../release/tailcache" $(ARGS)

bench-report: ## Measure `tailcache report` on two weeks of history for twenty backends (2 minutes)
	@tools/install rust servers
	$(BUILD)
	cargo build --release --locked --bin tailcache
	@"$(BIN)/tailcache-lab" report --tailcache "$(BIN)/../release/tailcache" $(ARGS)

test: ## Lint, then run every test against real servers (needs Go)
	@tools/install rust go linters servers tests prometheus-3
	@$(MAKE) --no-print-directory lint
	@tools/path >/dev/null
	RUST_TEST_THREADS=$(RUST_TEST_THREADS) cargo test --workspace --locked

test-data: ## Run the tests that read public data from ../shared/data
	@tools/install rust
	cargo test --workspace --locked -- --ignored public_

test-long: ## Compare a million commands on each server with the module and without, and take a million steps under faults
	@tools/install rust servers tests
	cargo test --workspace --locked --test module -- --ignored million
	cargo test --workspace --locked --lib --config profile.dev.package.tailcache.opt-level=2 -- --ignored million

test-versions: ## Test the module and `size` on more versions of Redis and Valkey (needs micromamba)
	@tools/install rust servers tests
	tools/test-versions $(ARGS)

test-node: ## Run the chart, the images, the examples and the getting-started page on a real kubelet in a QEMU guest (needs Go)
	@tools/install rust go servers images node
	@tools/node/build >/dev/null
	@$(MAKE) --no-print-directory image
	@tools/build-release $(RELEASE) $(RELEASE_VERSION) "$(TARGET)"
	TAILCACHE_IMAGES="$(TARGET)/images" TAILCACHE_RELEASE="$(TARGET)/$(RELEASE)" \
		cargo test --workspace --locked --test node -- $(ARGS)

test-bare: ## Run the README's two commands on the last commit, in a minimal Debian root (needs Go, and root)
	@tools/install rust go bare
	tools/bare $(ARGS)

soak: ## Run the operator for ten minutes under random faults, and check its budget and resident size (needs Go)
	@tools/install rust go servers
	@tools/path >/dev/null
	$(BUILD)
	@"$(BIN)/tailcache-lab" soak $(ARGS)

lint: ## Run rustfmt, clippy, shellcheck, ruff and mypy
	@tools/install rust linters
	cargo fmt --all --check
	rustfmt --edition 2024 --check fuzz/fuzz_targets/*.rs
	cargo clippy --workspace --all-targets --locked -- -D warnings
	cargo clippy --workspace --test node --locked -- -D warnings
	shellcheck $(SCRIPTS)
	$(RUFF) check --no-cache .
	$(RUFF) format --no-cache --check .
	"$(CACHE)/mypy/bin/mypy"

generate: ## Write the CRD, manifests/ and the field reference from the types and the chart (needs Go)
	@tools/install rust go
	$(BUILD)
	"$(BIN)/tailcache" crd > crds/tailcachepolicies.yaml
	cp crds/tailcachepolicies.yaml helm/tailcache/files/crd.yaml
	manifests/generate
	TAILCACHE_GENERATE=1 cargo test --workspace --lib reference
