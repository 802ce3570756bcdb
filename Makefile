.PHONY: check test race vet lint tidy bench fuzz

check: tidy vet lint test race

test:
	go test ./...

race:
	go test -race ./...

vet:
	go vet -tags integration ./...

lint: bin/golangci-lint
	bin/golangci-lint run ./...

tidy:
	go mod tidy -diff

# Tools are pinned in modules of their own, which keeps them out of users' module graphs.
bin/golangci-lint: internal/tools/golangci-lint/go.mod internal/tools/golangci-lint/go.sum
	go -C internal/tools/golangci-lint build -o $(CURDIR)/$@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint
