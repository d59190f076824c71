#!/usr/bin/env bash
# Installs all that 'make test' needs. Packages wait on the network and the linter
# on the processor, so on a fresh machine the two are fetched side by side.
set -euo pipefail
cd "$(dirname "$0")"

command -v go >/dev/null || ./deps.sh build
./linter.sh >/dev/null &
declare -i linter=$! status=0
./deps.sh test || status=$?
wait $linter
exit $status
