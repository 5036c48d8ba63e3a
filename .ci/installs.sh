#!/usr/bin/env bash
# A wheel, and an install from a git URL, must each work from another folder with no extras.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

try() {
  mkdir "$scratch/$1" && cd "$scratch/$1"
  python3 -m venv env
  env/bin/pip install -q "$2"
  env/bin/bladelife init
  env/bin/bladelife simulate blade.h5
  env/bin/bladelife replay blade.h5 --config bladelife.toml
  env/bin/bladelife demo --free-ports --seconds 5
}

python3 -m pip wheel -q --no-deps --wheel-dir "$scratch" "$checkout"
try wheel "$scratch"/bladelife-*.whl &
wheel=$!
(try git "git+file://$checkout")
wait "$wheel"
