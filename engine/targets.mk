.PHONY: compat
compat: tools ## Run Redis's own test suite against the engine and Redis, or only FILES='unit/type/list ...'
	cargo build --release --locked -p durablestore-engine --bin engine
	engine/compat/run "$(target)/release/engine" $(FILES)

# This runs in the dev profile, so that overflow checks and debug assertions take part.
.PHONY: soak-engine
soak-engine: tools mutants soak-archive soak-shards ## Run mutants, soak-archive and soak-shards, then check CRASHES=100000 simulated crashes from SEED=0, and CUTS=50 power cuts on ext4 (needs root)
	SIMULATION_CRASHES=$(or $(CRASHES),100000) SIMULATION_SEED=$(or $(SEED),0) \
		cargo test --locked -p durablestore-engine --test simulation crashes:: -- --nocapture --test-threads=1
	SIMULATION_CRASHES=$(or $(CRASHES),100000) SIMULATION_SEED=$(or $(SEED),0) \
		cargo test --locked -p durablestore-tools --lib crashes:: -- --nocapture --test-threads=1
	POWER_CUTS=$(or $(CUTS),50) \
		cargo test --locked -p durablestore-engine --test server real_disk:: -- --nocapture --test-threads=1

.PHONY: soak-shards soak-archive test-buckets bench-backups
soak-shards: tools ## Run cluster clients on loopback through RESHARDS=5 rounds of resharding and UPGRADES=6 upgrades
	RESHARDS=$(or $(RESHARDS),5) UPGRADES=$(or $(UPGRADES),6) \
		cargo nextest run $(workspace) $(with_e2e) --run-ignored all --success-output immediate shards::libraries::

soak-archive: tools ## Simulate the lives of the archives with ARCHIVE_SEEDS=0..1000
	ARCHIVE_SEEDS=$(or $(ARCHIVE_SEEDS),0..1000) \
		cargo test $(workspace) $(with_e2e) --lib simulation:: -- --nocapture

test-buckets: tools ## Back up, archive, prune and restore with SeaweedFS, Azurite and fake-gcs-server
	for kind in $(or $(ONLY),s3 azure gcs); do \
		engine/tests/buckets/with $$kind cargo nextest run $(workspace) $(with_e2e) --run-ignored only vendors::; \
	done

# Only the proxy, which mostly waits, is built in the dev profile.
bench-backups: tools ## Back up and restore MEGABYTES=4000 through a link of LINK_MEGABYTES=50 a second that keeps breaking
	cargo build --release --locked -p durablestore-engine --bin engine
	ENGINE="$(abspath $(target))/release/engine" MEGABYTES=$(or $(MEGABYTES),4000) LINK_MEGABYTES=$(or $(LINK_MEGABYTES),50) \
		engine/tests/buckets/with s3 cargo bench $(workspace) $(with_e2e) --profile dev --bench backups

.PHONY: corpus
corpus: tools ## Load the RDB files of other servers in the folder RDB_CORPUS, and compare their contents
	RDB_CORPUS="$(abspath $(or $(RDB_CORPUS),$(error Set RDB_CORPUS to the folder)))" \
		cargo nextest run $(workspace) $(with_e2e) --run-ignored only --no-capture corpus::

.PHONY: mutants lint-mutants
mutants: tools ## Simulate the rules of roles for ROLES_SEEDS=0..6000, and see each weakened rule fail
	engine/roles/mutate

lint: lint-mutants
lint-mutants:
	engine/roles/mutate --check

.PHONY: bench
bench: tools ## Measure the engine beside Redis and Valkey: ROUNDS=3, ONLY='everysec large ...', CHART=file.svg
	cargo build --release --locked -p durablestore-engine -p durablestore-bench
	"$(target)/release/bench" "$(target)/release/engine" $(ONLY)

.PHONY: fuzz
fuzz: tools ## Fuzz each parser, or ONLY='rdb aof', for FUZZ_SECONDS=60
	engine/fuzz/run $(or $(FUZZ_SECONDS),60) $(ONLY)

.PHONY: reference lint-clients lint-buckets

reference: ## Write docs/commands.md and docs/configuration.md again, after a change to a table
	WRITE_REFERENCE=1 cargo test $(workspace) --test server reference_pages

lint: lint-clients lint-buckets
lint-buckets: tools
	go vet engine/tests/buckets/gcs_xml.go && test -z "$$(gofmt -l engine/tests/buckets)"

lint-clients: tools
	engine/tests/clients/install
	cd engine/tests/clients && .venv/bin/ruff check --quiet && .venv/bin/ruff format --check --quiet && .venv/bin/mypy *.py load sentinel
	cd engine/tests/clients && npx --no-install eslint && npx --no-install tsc && go vet . ./blocked ./load ./sentinel && test -z "$$(gofmt -l *.go blocked load sentinel)"
