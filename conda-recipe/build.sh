#!/usr/bin/env bash
# Installs the package into $PREFIX, with the versions of its dependencies that package-lock.json names.
set -euo pipefail

home="$PREFIX/lib/node_modules/sf-bsread"
mkdir -p "$home" "$PREFIX/bin"
npm ci --ignore-scripts --no-audit --prefer-offline
packed=$(mktemp -d)
trap 'rm -rf "$packed"' EXIT
npm pack --silent --pack-destination "$packed"
tar -xzf "$packed"/*.tgz -C "$home" --strip-components 1
npm prune --omit dev --ignore-scripts --no-audit --offline
mv node_modules "$home"

# zeromq ships a binary for each system that it knows. Only those for this processor and for glibc stay.
find "$home/node_modules/zeromq/build" -name addon.node ! -path "*/linux/$(node -p process.arch)/node/glibc-*" -delete

# Each command names the environment's own Node, so that it also works where the environment is not activated.
for name in $(node -p 'Object.keys(require("./package.json").bin).join(" ")'); do
  printf '#!/bin/sh\nexec "%s" "%s" "$@"\n' "$PREFIX/bin/node" "$home/dist/services/$name.js" >"$PREFIX/bin/$name"
  chmod +x "$PREFIX/bin/$name"
done
