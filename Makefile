.PHONY: check integration generated test race vet lint tidy bench fuzz soak api

# Modules of ours beside the main one. They keep their dependencies out of users' module graphs.
SUITES = internal/suites/acceptance internal/suites/browser
MODULES = examples/orders internal/bench $(SUITES)

check: generated tidy vet lint test race

test:
	go test ./...
	go -C examples/orders test ./...

# Only the packages that have such tests, one at a time, since they time real processes.
integration: bin/consul bin/vault internal/tools/node/node_modules
	go test -tags integration -p 1 -count 1 $$(grep -rl --include='*_test.go' --exclude-dir=node_modules --exclude-dir=testdata $(addprefix --exclude-dir=,$(notdir $(SUITES))) '^//go:build integration' . | xargs -n 1 dirname | sort -u)
	for module in $(SUITES); do go -C $$module test -tags integration -count 1 ./... || exit; done

race:
	go test -race ./...

vet:
	go vet -tags integration,soak ./...
	for module in $(MODULES); do go -C $$module vet -tags integration ./... || exit; done

lint: bin/golangci-lint
	bin/golangci-lint run ./...
	for module in $(MODULES); do (cd $$module && $(CURDIR)/bin/golangci-lint run ./...) || exit; done

tidy:
	go mod tidy -diff
	for module in $(MODULES); do go -C $$module mod tidy -diff || exit; done

generated:
	@before=$$(find . -name '*_bus.go' | sort | xargs cksum) && go generate ./... && \
		test "$$before" = "$$(find . -name '*_bus.go' | sort | xargs cksum)" || { echo 'go generate changed files; commit them'; exit 1; }

BENCH ?= .
bench:
	go -C internal/bench test -run '^$$' -bench '$(BENCH)' -benchtime 5s -count 5 -timeout 1h

SOAKTIME ?= 3m
soak:
	go test -tags soak -count 1 -v -timeout 1h -run Soak ./examples/shop -soak $(SOAKTIME)
	go test -tags soak -count 1 -v -timeout 1h -run Soak ./examples/live

api:
	go test -count 1 -run API ./internal/suites/repo -update

FUZZTIME ?= 3m
fuzz:
	grep -ro --include='*_test.go' '^func Fuzz[A-Za-z]*' . | while IFS=': ' read -r file _ name; do \
		go test "$$(dirname "$$file")" -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 100x || exit; \
	done

internal/tools/node/node_modules: internal/tools/node/package-lock.json
	npm --prefix internal/tools/node ci --no-audit --no-fund --ignore-scripts
	touch $@

# Tools are pinned in modules of their own, which keeps them out of users' module graphs.
bin/%: internal/tools/%/go.mod internal/tools/%/go.sum
	go -C internal/tools/$* build -o $(CURDIR)/$@ tool
