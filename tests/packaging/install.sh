#!/usr/bin/env bash
# Installs rollwatch from the committed tree and from `cargo package`, and runs each `demo` outside the checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
demo=
trap '[ -z "$demo" ] || kill "$demo"; rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$scratch/target}
cd "$scratch"

# Dependencies may come from the cache, but rollwatch must be built from the files under test.
install_afresh() {
  rm -rf "$CARGO_TARGET_DIR"/release/.fingerprint/rollwatch-*
  cargo install --locked "$@"
}

demo_serves() {
  "$1/bin/rollwatch" demo --listen 127.0.0.1:0 >"$1/output" &
  demo=$!
  for _ in $(seq 100); do
    grep -q 'healthy.example.*steady' "$1/output" && break
    sleep 0.2
  done
  site=$(grep -om1 'http://127.0.0.1:[0-9]*' "$1/output")
  for expected in "metrics rollwatch_domain_phase" " healthy.example" "runbook no_successor"; do
    curl -fsS --noproxy '*' -o "$1/reply" "$site/${expected% *}"
    grep -q "${expected#* }" "$1/reply"
  done
  kill "$demo"
  wait "$demo"
  demo=
  echo "ok: $1"
}

install_afresh --git "file://$checkout" --root from-git rollwatch
demo_serves from-git

cargo package --locked --no-verify --manifest-path "$checkout/Cargo.toml"
tar -xf "$CARGO_TARGET_DIR"/package/rollwatch-*.crate
install_afresh --path rollwatch-*/ --root from-package
rm -r rollwatch-*/
demo_serves from-package
