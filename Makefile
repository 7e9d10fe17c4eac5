SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.NOTPARALLEL:

VERSION ?= 1.0.0
ARCHES ?= amd64 arm64
DIST ?= dist
PACKAGES ?= ./...

# scripts/tool installs each of these on first use, and runs it.
LINT := scripts/tool github.com/golangci/golangci-lint/v2/cmd/golangci-lint v2.15.0
TESTSUM := scripts/tool gotest.tools/gotestsum v1.13.0

.PHONY: build demo test short lint needs bench soak test-dspace docs dist clean

build:
	CGO_ENABLED=0 go build -o bin/durafs ./cmd/durafs

demo: build
	@scripts/install-packages fuse3
	@scripts/demo bin/durafs

# Packages spend much of their time waiting for servers, so three share two cores.
# The packages are built first, so that the test of them finds all compiled.
test: needs lint
	packaging/build 0.0.1 bin/packages "$$(go env GOARCH)"
	$(TESTSUM) --format pkgname --format-hide-empty-pkg --jsonfile bin/tests.json -- \
		-race -count 1 -p 3 -timeout 40m $(PACKAGES)
	@if [[ -n $${CI:-} ]] && grep -E '"Action":"skip".*"Test":' bin/tests.json; then \
		echo 'A skipped test is a failure in CI.' >&2; exit 1; fi

short: needs
	go test -short -timeout 10m $(PACKAGES)

lint:
	@if gofmt -l . | grep .; then echo 'Run gofmt -w on these files.' >&2; exit 1; fi
	go vet -tags soak,dspace $(PACKAGES)
	$(LINT) run --allow-parallel-runners $(PACKAGES)

needs:
	@scripts/install-packages fuse3 rsync attr gcc maven default-jdk-headless python3-venv

bench: needs
	@scripts/install-packages rclone s3fs file
	go test -run '^$$' -bench . -timeout 2h ./integration/bench

soak: needs
	go test -tags soak -count 1 -p 1 -timeout 12h $(PACKAGES)

test-dspace: needs
	@[[ -n '$(DSPACE_SOURCE)' ]] || { \
		echo 'usage: make test-dspace DSPACE_SOURCE=DIR (the folder dspace/ of the DSpace 9.0 source release)' >&2; exit 2; }
	DSPACE_SOURCE='$(abspath $(DSPACE_SOURCE))' go test -tags dspace -count 1 -timeout 2h ./integration/dspace

docs:
	go run ./packaging/generate reference docs/commands.md

dist:
	packaging/build '$(VERSION)' '$(DIST)' $(ARCHES)

clean:
	rm -rf bin dist
