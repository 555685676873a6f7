# `make help` lists the targets. Each installs what it lacks.
SHELL := bash
.SHELLFLAGS := -euo pipefail -c
MAKEFLAGS += --no-print-directory
export PATH := $(or $(DURABLESTORE_TOOLS),$(HOME)/.cache/durablestore-tools)/bin:$(PATH):$(HOME)/.cargo/bin

cluster := e2e/cluster/cluster
other_image := localhost/durablestore:debug
empty_image := localhost/durablestore:empty
target := $(or $(CARGO_TARGET_DIR),target)
chart := charts/durablestore-operator
# Every command takes the whole workspace and the same features, so that dependencies compile once.
workspace := --workspace --locked
with_e2e := --features durablestore-e2e/cluster
scripts = $(shell grep -rlE '^\#(!/bin/bash|!/usr/bin/env bash| shellcheck shell)' .ci e2e engine \
	--exclude-dir=target --exclude-dir=node_modules --exclude-dir=.venv)

# Cargo's arguments to run each program in the cluster's network. $(1) sets variables for it.
in_cluster = $(workspace) $(with_e2e) --config \
	"target.'cfg(all())'.runner = ['$(abspath $(cluster))', 'exec', 'env' $(foreach setting,$(1),$(comma) '$(setting)')]"
# Runs the command that follows with the cluster up and the chart installed.
with_chart = $(cluster) with bash -c 'e2e/install $(other_image) $(empty_image) && "$$@"' -
comma := ,

# Runs $(1) if there is a helm, and otherwise prints $(2).
with_helm = eval "$$($(cluster) env)"; if command -v helm >/dev/null; then $(1); \
	else echo "$(2): there is no helm until the cluster has been built."; fi
plain_manifest = { echo '\# Generated from the chart by `make generate`. Do not edit. Apply crds/ with it.'; \
	helm template durablestore $(chart) --namespace durablestore-system --set crds.install=false \
	| grep -vE '^ *$$|^\# Source:|managed-by: Helm$$'; }

.PHONY: help demo test test-platforms test-ipv6 test-release release check-release release-fixtures check e2e soak soak-cluster bench-cluster bench-fleet bench-fleet-real bench-fleet-mock bench-planner check-install generate down tools \
	demo-tools lint lint-cluster test-programs unit cluster-tools addons image other-image e2e-programs demo-programs

help:
	@grep -h '^[a-z0-9-]*:.*## ' $(MAKEFILE_LIST) | sed 's/:.*## /\t/' | expand -t 18

demo: ## Go from nothing to a store on a local cluster, upgrade it under load, back it up and restore it, and reshard a cluster
	@$(MAKE) -j3 cluster-tools image demo-programs
	@e2e/demo

# The builds overlap, since each waits on the network or on one core at times. The tests run alone.
test: tools ## Run every check and test, the cluster's included
	@cargo fmt --all --check
	@$(MAKE) -j3 lint test-programs cluster-tools image
	@$(MAKE) lint-cluster unit
	@$(MAKE) --assume-old=image e2e

check: lint unit ## The same without a cluster
	@$(MAKE) lint-cluster

e2e: image other-image e2e-programs ## Run the cluster's tests, or those whose names hold ONLY=word
	$(with_chart) e2e/run-tests $(call in_cluster) $(ONLY)

test-platforms: image other-image e2e-programs addons ## Run the tests of other platforms, or those whose names hold ONLY=word
	$(with_chart) bash -c '$(if $(ONLY),,e2e/cluster/check-classes && )"$$@"' - \
		cargo nextest run --profile platforms $(call in_cluster) $(ONLY)
	@$(if $(ONLY),,$(MAKE) --assume-old=image --assume-old=other-image --assume-old=e2e-programs test-ipv6)

# Only one cluster can exist, and its IP family is fixed when it is made.
test-ipv6: image other-image e2e-programs ## Remove the local cluster, and run the tests of an empty spec on an IPv6 one
	@$(cluster) down
	CLUSTER_IP_FAMILY=$(or $(CLUSTER_IP_FAMILY),ipv6) $(with_chart) \
		cargo nextest run --profile platforms $(call in_cluster) $(or $(ONLY),empty_spec)

test-release: image test-programs e2e-programs ## Upgrade stores of the last release under load, and restore its backups
	$(cluster) with e2e/release/with bash -c '$(cluster) load localhost/durablestore:dev && "$$@"' - \
		cargo nextest run --profile release $(call in_cluster) --no-capture

release-fixtures: test-programs ## Have the last release write the files in e2e/release/fixtures again
	$(cluster) with e2e/release/with e2e/release/make-fixtures $(call in_cluster)

soak: ## Run both of the long series
	@$(MAKE) soak-engine
	@$(MAKE) soak-cluster

soak-cluster: image other-image e2e-programs ## Run UPGRADES=20 upgrades in a row, ROUNDS=6 of each fault, FAULTS=100 random ones, long outages, and full stores
	$(with_chart) e2e/run-tests --test-threads=2 --success-output=immediate --run-ignored=all \
		$(call in_cluster,UPGRADES=$(or $(UPGRADES),20) ROUNDS=$(or $(ROUNDS),6) OUTAGE_SECONDS=60 \
			$(foreach name,FAULTS INSTANCES SEED MINUTES,$(if $($(name)),$(name)=$($(name))))) \
		$(or $(ONLY),handover:: failover:: nodes:: cold_start:: stores_take_writes soak:: steadiness:: archiving:: full_memory::)

# Only the clients, which mostly wait, are built in the dev profile. The engine comes from the image.
bench-cluster: image other-image ## Measure ROUNDS=3 handovers with MEGABYTES=1024 of data, and as many lost nodes
	cargo bench $(workspace) $(with_e2e) --profile dev --bench pauses --no-run
	$(with_chart) cargo bench $(call in_cluster,MEGABYTES=$(or $(MEGABYTES),1024) ROUNDS=$(or $(ROUNDS),3)) \
		--profile dev --bench pauses

bench-planner: ## Measure the planner of a cluster with 100 shards in its model
	cargo test $(workspace) $(with_e2e) --lib the_cost_of_planning -- --ignored --nocapture

bench-fleet: ## Measure the operator with STORES='10 100' real stores and MOCK_STORES=1000 mock ones, or ONLY=real or ONLY=mock
	@$(MAKE) $(addprefix bench-fleet-,$(or $(ONLY),real mock)) --jobs=1

bench-fleet-real: image other-image
	cargo bench $(workspace) $(with_e2e) --profile dev --bench fleet --no-run
	$(with_chart) cargo bench $(call in_cluster) --profile dev --bench fleet

bench-fleet-mock: demo-tools
	cargo build $(workspace) --release --bin operator
	cargo bench $(workspace) $(with_e2e) --profile dev --bench fleet --config \
		"target.'cfg(all())'.runner = ['$(abspath e2e/benches/fleet/mock/run)', '$(abspath $(target))/release/operator']"

release: demo-tools ## Build the image, the chart and the plugin from the last commit, and push them to REGISTRY=host/path
	REGISTRY='$(REGISTRY)' .ci/release "$(target)/dist"

check-release: demo-tools ## Release to a registry on loopback, pull everything back, and check it
	.ci/check-release

check-install: demo-tools ## Install the programs from the last commit with `cargo install --git`, and try them
	e2e/check-install "$(target)/install"

generate: ## Write the CRDs, the chart's files, the plain manifest, docs/api.md and docs/reasons.md again
	cargo build $(workspace) --bin operator
	"$(target)/debug/operator" crd >crds/durablestores.yaml
	"$(target)/debug/operator" backup-crd >crds/durablestorebackups.yaml
	"$(target)/debug/operator" cluster-crd >crds/durablestoreclusters.yaml
	"$(target)/debug/operator" config-names >$(chart)/files/config-names.txt
	"$(target)/debug/operator" api-reference >docs/api.md
	"$(target)/debug/operator" reasons >docs/reasons.md
	cp crds/*.yaml $(chart)/files/
	@$(call with_helm,$(plain_manifest) >charts/without-helm.yaml,The plain manifest is not written)

down: ## Remove the local cluster, and its stores with it
	@$(cluster) down

tools: demo-tools
	@.ci/install-tools

demo-tools:
	@.ci/install-tools demo
	@cargo fetch --locked

lint: tools
	cargo fmt --all --check
	.ci/version
	shellcheck --external-sources --source-path=SCRIPTDIR $(scripts)
	cd e2e/checker && go vet && test -z "$$(gofmt -l .)"
	luacheck --quiet --std lua51 --read-globals obj -- docs/examples
	cargo deny --locked --config .ci/deny.toml check licenses sources
	cargo clippy $(workspace) $(with_e2e) --all-targets -- --deny warnings

# Separate from `lint`, so that it can run after `cluster-tools` has built helm and compiled the Go packages.
lint-cluster:
	CGO_ENABLED=0 go -C e2e/cluster/tools vet -trimpath -gcflags='all=-l -dwarf=false' ./loopcsi
	test -z "$$(gofmt -l e2e/cluster)"
	@$(call with_helm,helm lint --strict $(chart),The chart is not linted)
	@$(call with_helm,$(plain_manifest) | diff charts/without-helm.yaml - \
		|| { echo 'Run `make generate`.'; exit 1; },The plain manifest is not checked)

test-programs: tools
	cargo test $(workspace) $(with_e2e) --no-run

# These tests include the checks that generated files are up to date.
unit: tools
	filter=$$(.ci/runnable) && cargo nextest run $(workspace) $(with_e2e) --filterset "$$filter"
	go -C e2e/checker test
	promtool test rules $(chart)/tests/alerts.yaml

cluster-tools: demo-tools
	@$(cluster) build

addons: cluster-tools
	@e2e/cluster/install-addons

image: demo-tools
	@$(cluster) image localhost/durablestore:dev

# With a test among the targets, Cargo chooses the features that `cargo test` does, and compiles nothing twice.
other-image: cluster-tools
	cargo build $(workspace) $(with_e2e) --bin engine --bin kubectl-durablestore --test cluster
	@e2e/bare-image $(other_image) "$(target)/debug/engine"
	@e2e/bare-image $(empty_image) /bin/true

e2e-programs: tools
	engine/tests/clients/install
	go -C engine/tests/clients build -o $(abspath e2e/bin)/ ./load
	go -C e2e/checker build -o $(abspath e2e/bin)/

demo-programs: demo-tools
	go -C engine/tests/clients build -o $(abspath e2e/bin)/ ./load
	cargo build --locked -p durablestore-e2e --features cluster --example upgrade --example reshard

-include engine/targets.mk
