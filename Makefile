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

.PHONY: build demo test tools lint format cross bench soak manual install uninstall deb clean
.NOTPARALLEL:

build:
	@scripts/deps.sh build
	$(GO) build $(BUILDFLAGS) -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

demo: build
	@scripts/demo.sh

# The two platforms that differ most from this one; 'make cross' builds for all.
test: PLATFORMS := linux/arm windows/amd64
test: lint cross
	$(GO) build ./...
	$(GO) test -race -vet=off ./...

tools:
	@scripts/tools.sh

lint: tools
	"$$(scripts/linter.sh)" fmt --diff
	"$$(scripts/linter.sh)" run
	$(GO) vet ./...

format:
	"$$(scripts/linter.sh)" fmt

# Nothing is kept of these builds, so they are not optimised.
cross:
	@set -e; for platform in $(PLATFORMS); do \
		echo "CGO_ENABLED=0 go build for $$platform"; \
		CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform#*/} $(GO) build -gcflags='all=-N -l -dwarf=false' $(PORTABLE); \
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
