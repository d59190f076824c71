# make demo, make test, make install: see README.md and docs/install.md.

PREFIX ?= /usr/local
DESTDIR ?=
VERSION ?= $(shell sed -n 's/^var version = "\(.*\)"/\1/p' internal/version/version.go)
BUILDFLAGS ?=

# Go's own installer puts it here and leaves PATH alone.
export PATH := $(PATH):/usr/local/go/bin
GO := $(or $(shell PATH="$(PATH)" command -v go),go)

LDFLAGS := -s -w -X github.com/pmffplay/pmffplay/internal/version.version=$(VERSION)
PORTABLE := ./pmff ./resync ./demux ./cmd/pmff
PLATFORMS := linux/arm64 linux/arm darwin/arm64 windows/amd64
TESTED = $$($(GO) list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...)

.PHONY: build demo test tools lint format cross bench soak manual install uninstall deb clean
.NOTPARALLEL:

build:
	@scripts/deps.sh build
	$(GO) build $(BUILDFLAGS) -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

demo: build
	@scripts/demo.sh

# From a cold cache most of the time goes to compiling. So every step leaves out
# debugging data, which also lets them share what they build; one platform stands
# for the others, with another system and word size; and only packages that have
# tests are built again for the race detector.
test lint: export GOFLAGS := $(shell $(GO) env GOFLAGS 2>/dev/null) -gcflags=all=-dwarf=false
test: PLATFORMS := windows/386
test: lint cross
	$(GO) build ./...
	GORACE=atexit_sleep_ms=0 $(GO) test -race -vet=off $(TESTED)

tools:
	@scripts/tools.sh

lint: tools
	"$$(scripts/linter.sh)" fmt --diff
	GOGC=400 "$$(scripts/linter.sh)" run
	$(GO) vet ./...

format:
	"$$(scripts/linter.sh)" fmt

# Nothing is kept of these builds, so they are not optimised.
cross:
	@set -e; for platform in $(PLATFORMS); do \
		echo "CGO_ENABLED=0 go build for $$platform"; \
		GOGC=400 CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform#*/} $(GO) build -gcflags='all=-N -l -dwarf=false' $(PORTABLE); \
	done

bench: build
	@scripts/deps.sh bench
	$(GO) run ./bench/speed

soak:
	@scripts/deps.sh build
	$(GO) run ./bench/soak

manual:
	$(GO) run -ldflags '$(LDFLAGS)' ./packaging/manual dist/manual

install: build manual
	@scripts/install.sh install "$(PREFIX)" "$(DESTDIR)"

uninstall:
	@scripts/install.sh uninstall "$(PREFIX)" "$(DESTDIR)"

deb: BUILDFLAGS += -trimpath -buildmode=pie
deb: build manual
	@scripts/deps.sh deb
	@scripts/deb.sh "$(VERSION)"

clean:
	rm -rf bin dist
