# The first build installs the target wasm32-wasip2 if it is missing: see host/server/build.rs.

TOOLS := $(or $(INTEROP_TOOLS),$(CURDIR)/target/interop)
NODE_BIN := tests/interop/node_modules/.bin
PEER_TESTS := $(notdir $(wildcard tests/interop/*.test.mjs))
SLOW_TESTS := authors.test.mjs gitea-sign-in.test.mjs ldap-large.test.mjs soak.test.mjs sync-postgres.test.mjs
SLOW_TESTS += js-sdk.test.mjs keycloak-saml.test.mjs parity.test.mjs python-sdk.test.mjs
# They inspect each page with axe-core: in two looks, or with LOOKS=all at both widths in both themes.
PAGE_TESTS := $(notdir $(shell grep -l support/inspector.mjs tests/interop/*.test.mjs))
export RUST_TEST_THREADS ?= 4

.PHONY: run dist test test-peers test-slow test-all test-full faults fuzz bench lint tools

run:
	cargo run --locked --release -- serve $(if $(CONFIG),--config $(CONFIG))

dist:
	cargo build --locked --release
	dist/pack target/release/mortise

# Needs nothing but Rust.
test:
	cargo test --locked --workspace

# The store and the API once more on PostgreSQL, and then real clients, servers and a browser, each in its short form.
test-peers: test tools
	tests/with-postgres cargo test --locked --workspace --test store --test api
	cd sdk/js && npm test
	cd sdk/python && $(TOOLS)/python/bin/python -B -m pytest -q -p no:cacheprovider
	cd tests/interop && node --test --test-concurrency=3 $(filter-out $(SLOW_TESTS),$(PEER_TESTS))

# The slow peers, and the long forms.
test-slow: test tools
	tests/with-postgres cargo test --locked --workspace --test e2e -- --skip authors::
	tests/with-postgres cargo test --locked --workspace --test e2e -- --ignored large_plugin::
	cargo package --locked --allow-dirty --package mortise-sdk
	cd tests/interop && IMPORT_USERS=100000 node --test --test-concurrency=1 $(SLOW_TESTS) import.test.mjs
	cd tests/interop && LOOKS=all node --test --test-concurrency=1 $(PAGE_TESTS)
	tests/interop/build-pgbouncer $(TOOLS)/pgbouncer/pgbouncer
	cd tests/interop && RECENT_PGBOUNCER=$(TOOLS)/pgbouncer/pgbouncer node --test postgres-setups.test.mjs

test-all: test-peers test-slow

test-full: test-all faults

# ROWS="refresh memory" picks rows, and ROWS=all adds the slow ones. One build, so that the programs share their crates.
bench: tools
	cargo build --locked --release -p mortise-server -p mortise-sandbox -p floor --bins --example call_cost
	node tests/interop/bench/run.mjs $(ROWS)

# The fault tests at full length, on the release binary. `test-all` runs their short forms, on the debug binary.
faults: test tools
	cargo build --locked --release
	cd tests/interop && TEST_BINARY="$(CURDIR)/target/release/mortise" ROUNDS=100 SOAK_SECONDS=600 RECOVERY=full \
		node --test --test-concurrency=1 \
		crash.test.mjs cluster.test.mjs recovery.test.mjs full-disk.test.mjs soak.test.mjs schema.test.mjs

# Each fuzz target for FUZZ_SECONDS, from a new seed. `test` runs their short forms, on a fixed one.
fuzz:
	FUZZ_SECONDS=$(or $(FUZZ_SECONDS),60) FUZZ_SEED=$(or $(FUZZ_SEED),$$(date +%s)000000) \
		cargo test --locked --workspace --test fuzz

lint: tools
	cargo fmt --all --check
	rustfmt --edition 2024 --check host/server/scaffolds/rust/*/src/lib.rs
	cargo clippy --locked --workspace --all-targets -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --locked --no-deps -p mortise-sdk
	$(NODE_BIN)/eslint --config tests/interop/eslint.config.mjs .
	$(NODE_BIN)/tsc --project tests/interop
	cd sdk/js && npm run check
	$(TOOLS)/python/bin/ruff check --no-cache .
	PATH="$(TOOLS)/python/bin:$$PATH" tests/typecheck-python

tools:
	tests/interop/install
