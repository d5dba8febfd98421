#!/bin/bash
# Builds the Containerfile's final stage around a static binary and runs `demo` in it. Run as root on Debian.
# The first stage is replaced by a directory, so no base image is pulled.
#
# Usage: image.sh STATIC-BINARY
set -euo pipefail

binary=$(realpath -e "${1:?usage: image.sh STATIC-BINARY}")
repository=$(dirname "$(realpath "$0")")/../..
roots=/etc/ssl/certs/ca-certificates.crt

if ! hash buildah curl jq pgrep 2>/dev/null; then
    apt-get update
    apt-get install -y --no-install-recommends buildah ca-certificates curl jq procps
fi

# buildah runs a command at the end of a chain of its own children.
last_descendant() {
    local pid=$1 child
    while child=$(pgrep -n -P "$pid"); do pid=$child; done
    echo "$pid"
}

work=$(mktemp -d)
runner=
finish() {
    local failed=$(($? != 0))
    ((failed == 0)) || echo "FAILED: $BASH_COMMAND"
    [ -z "$runner" ] || kill -KILL "$(last_descendant "$runner")" 2>/dev/null || true
    wait
    rm -rf "$work"
    echo "$((1 - failed)) passed, $failed failed"
}
trap finish EXIT

# chroot and vfs need neither a container runtime nor overlay mounts.
export BUILDAH_ISOLATION=chroot
buildah=(buildah --storage-driver vfs --root "$work/storage" --runroot "$work/run")

mkdir -p "$work/build/out/state"
install "$binary" "$work/build/out/rollwatch"
cp "$roots" "$repository/LICENSE" "$work/build/out/"
"${buildah[@]}" bud --pull-never --build-context "build=$work/build" -t rollwatch \
    -f "$repository/deploy/container/Containerfile" "$repository"
"${buildah[@]}" images

container=$("${buildah[@]}" from --pull-never rollwatch)
root=$("${buildah[@]}" mount "$container")
cmp "$roots" "$root$roots"
[ "$(stat -c %u:%g "$root/var/lib/rollwatch")" = 65532:65532 ]
# By name alone, as `kubectl exec` is told to call it.
"${buildah[@]}" run "$container" -- rollwatch --version

entrypoint=$("${buildah[@]}" inspect --type image rollwatch | jq -er '.OCIv1.config.Entrypoint[0]')
address=127.0.0.1:${ROLLWATCH_TEST_PORT:-19842}
"${buildah[@]}" run "$container" -- "$entrypoint" demo --listen "$address" </dev/null &
runner=$!
curl -fsS --noproxy '*' --retry 30 --retry-delay 1 --retry-all-errors -o /dev/null "http://$address/readyz" 2>/dev/null
curl -fsS --noproxy '*' -o "$work/metrics" "http://$address/metrics"
grep '^rollwatch_domain_phase{' "$work/metrics"

demo=$(last_descendant "$runner")
[ "$(cat "/proc/$demo/comm")" = rollwatch ]
[ "$(stat -c %u "/proc/$demo")" = 65532 ]
kill -TERM "$demo"
wait "$runner"
runner=
