#!/usr/bin/env bash
set -euxo pipefail

if [[ $(uname) == Linux ]]; then
    export SWOOP_REQUIRE_KERNELS=1
fi
cargo-bundle-licenses --format yaml --output THIRDPARTY.yml
cargo install --locked --no-track --root "$PREFIX" --path .
scripts/write-share "$PREFIX/bin/swoop" "$PREFIX/share"
