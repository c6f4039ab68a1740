#!/usr/bin/env bash
# Installs the package into $PREFIX. It goes by a tarball, as installing the folder would only link to it.
set -euo pipefail

npm ci --ignore-scripts
packed=$(mktemp -d)
trap 'rm -rf "$packed"' EXIT
npm pack --pack-destination "$packed"
npm install --global --prefix "$PREFIX" "$packed"/*.tgz
