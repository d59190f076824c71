#!/usr/bin/env bash
# Prints the path of the pinned golangci-lint, and builds it first if need be.
# It is kept outside the checkout, so that all clones share it.
set -euo pipefail

declare -r version=2.15.0
declare -r dir=${XDG_CACHE_HOME:-$HOME/.cache}/pmffplay/golangci-lint-$version

if [[ $(golangci-lint version --short 2>/dev/null) == "$version" ]]; then
	command -v golangci-lint
	exit
fi
if [[ ! -x $dir/golangci-lint ]]; then
	echo "Building golangci-lint $version, once" >&2
	# Most of it is linters that are not enabled, and those need no optimising.
	declare -a flags=('-gcflags=all=-N -l -dwarf=false')
	for pattern in std golang.org/x/tools/... honnef.co/... github.com/mgechev/...; do
		flags+=("-gcflags=$pattern=-dwarf=false")
	done
	GOGC=400 CGO_ENABLED=0 GOBIN=$dir go install "${flags[@]}" -ldflags='-s -w' \
		github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$version 2>&1 | sed '/^go: downloading/d' >&2
fi
echo "$dir/golangci-lint"
