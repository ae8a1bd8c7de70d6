SCRIPTS := .ci/run manifests/generate $(shell grep -rlE '^.!.*(/| )(ba)?sh$$' tools)
CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/tailcache
RUFF := "$(CACHE)/ruff/bin/ruff"

# Every target builds the whole workspace in the dev profile, so they share what is compiled.
BUILD := cargo build --workspace --locked
BIN = $(shell cargo metadata --no-deps --format-version 1 | sed 's/.*"target_directory":"\([^"]*\)".*/\1/')/debug

.PHONY: help demo demo-cluster bench bench-traces bench-eviction bench-django bench-fleet test soak lint generate

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-14s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: ## Watch tailcache bring a service's P99 back under its target, with no cluster
	@tools/install rust servers
	$(BUILD)
	@"$(BIN)/tailcache-lab" demo $(ARGS)

demo-cluster: ## The same through the operator and a local API server (needs Go)
	@tools/install rust servers
	@tools/path >/dev/null
	$(BUILD)
	@"$(BIN)/tailcache-lab" demo --cluster $(ARGS)

bench: ## Compare tailcache with an even split and a shared Redis on real servers (13 minutes)
	@tools/install rust servers
	$(BUILD)
	@"$(BIN)/tailcache-lab" bench $(ARGS)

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

bench-eviction: ## Compare the hyperbolic module with the eviction of real Redis and Valkey (8 minutes)
	@tools/install rust servers tests
	$(BUILD)
	cargo build --release --locked -p hyperbolic-redis
	@"$(BIN)/tailcache-lab" evict-live --module "$(BIN)/../release/libhyperbolic_redis.so" $(ARGS)

bench-fleet: ## Measure a release build of the operator with 200 policies, and with 1,000 pods (6 minutes; needs Go)
	@tools/install rust servers
	@tools/path >/dev/null
	$(BUILD)
	cargo build --release --locked --bin tailcache
	@ulimit -n 20000 && "$(BIN)/tailcache-lab" fleet --tailcache "$(BIN)/../release/tailcache" $(ARGS)

test: lint ## Lint, then run every test against real servers (needs Go)
	@tools/install servers tests
	@tools/path >/dev/null
	cargo test --workspace --locked

soak: ## Run tailcache for ten minutes under random faults, and check its budget and resident size
	@tools/install rust servers
	$(BUILD)
	@"$(BIN)/tailcache-lab" soak $(ARGS)

lint: ## Run rustfmt, clippy, shellcheck, ruff and mypy
	@tools/install rust linters
	cargo fmt --all --check
	rustfmt --edition 2024 --check fuzz/fuzz_targets/*.rs
	cargo clippy --workspace --all-targets --locked -- -D warnings
	shellcheck $(SCRIPTS)
	$(RUFF) check --no-cache .
	$(RUFF) format --no-cache --check .
	"$(CACHE)/mypy/bin/mypy"

generate: ## Write the CRD, manifests/ and the field reference from the types and the chart (needs Go)
	@tools/install rust
	$(BUILD)
	"$(BIN)/tailcache" crd > crds/tailcachepolicies.yaml
	cp crds/tailcachepolicies.yaml helm/tailcache/files/crd.yaml
	manifests/generate
	TAILCACHE_GENERATE=1 cargo test --workspace --lib reference
