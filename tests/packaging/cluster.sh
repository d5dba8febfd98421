#!/bin/bash
# Installs the chart and the kustomize base on a real kubelet, in an emulated Debian 12 machine with no way out.
# Run as root on amd64 Debian 12, with micromamba on the PATH. This file gathers the parts, cluster-up.sh starts them,
# and the checks are in cluster-checks.sh.
#
# Usage: cluster.sh STATIC-BINARY
# Build that with: RUSTFLAGS='-C target-feature=+crt-static' cargo build --release --target x86_64-unknown-linux-gnu
# Kubernetes and the guest's root and kernel are kept in $ROLLWATCH_QEMU_CACHE for the next run.
set -euo pipefail

binary=$(realpath -e "${1:?usage: cluster.sh STATIC-BINARY}")
here=$(dirname "$(realpath "$0")")
repository=$(realpath "$here/../..")
# shellcheck source-path=SCRIPTDIR source=qemu.sh
. "$here/qemu.sh"

work=$(mktemp -d)
finish() {
    # unshare ignores gentler signals.
    jobs -pr | xargs -r kill -KILL
    wait
    rm -rf "$work"
}
trap finish EXIT

make_node() {
    local wanted=systemd,systemd-sysv,dbus,kmod,iproute2,iptables,procps,containerd,runc,containernetworking-plugins
    debootstrap --variant=minbase --include="$wanted" bookworm "$1"
    rm "$1"/var/cache/apt/archives/*.deb
}

install_kubernetes() {
    micromamba create -y -q --always-copy -p "$1/env" --override-channels -c conda-forge \
        kubernetes-{server,node,client}=1.34.3 etcd=3.4.16 kubernetes-helm=4.2.0
}

# chroot and vfs need neither a container runtime nor overlay mounts.
builder() { BUILDAH_ISOLATION=chroot buildah --storage-driver vfs --root "$work/storage" --runroot "$work/run" "$@"; }
save() { builder push -q "$1" "docker-archive:$work/root/opt/test/$1.tar:registry.example/$1:test"; }

# The first stage is replaced by a directory, so no base image is pulled.
build_rollwatch() {
    mkdir -p "$work/build/out/state"
    install "$binary" "$work/build/out/rollwatch"
    cp /etc/ssl/certs/ca-certificates.crt "$repository/LICENSE" "$work/build/out/"
    builder bud -q --pull-never --build-context "build=$work/build" -t rollwatch \
        -f "$repository/deploy/container/Containerfile" "$repository" >/dev/null
    save rollwatch
}

# containerd holds each pod's namespaces open with a container that only sleeps.
build_pause() {
    mkdir "$work/pause"
    echo 'int main(void) { for (;;) pause(); }' | gcc -static -include unistd.h -x c -o "$work/pause/pause" -
    printf '%s\n' 'FROM scratch' 'COPY pause /' 'ENTRYPOINT ["/pause"]' >"$work/pause/Containerfile"
    builder bud -q --pull-never -t pause "$work/pause" >/dev/null
    save pause
}

if ! PATH=/usr/sbin:/usr/bin hash buildah curl debootstrap depmod gcc ip jq mke2fs openssl python3 2>/dev/null; then
    apt-get update
    apt-get install -y --no-install-recommends buildah ca-certificates curl debootstrap e2fsprogs gcc iproute2 jq kmod \
        libc6-dev openssl python3
fi
cached kubernetes install_kubernetes
cached node make_node
cached kernel unpack_kernel
find_qemu

cp -a "$cache/node" "$work/root"
cp -a "$cache/kernel/lib/modules" "$work/root/usr/lib/"
depmod -b "$work/root" "$(ls "$cache/kernel/lib/modules")"
install -D -t "$work/root/opt/test" "$here/cluster-node.sh" "$cache/kubernetes/env/bin/kubelet"
build_rollwatch
build_pause

# The empty environment keeps out any proxy or kubeconfig. The PID namespace leaves no process behind.
cd "$work"
env -i HOME="$work" PATH="$cache/kubernetes/env/bin:/usr/sbin:/usr/bin" \
    unshare --net --pid --mount-proc --kill-child "$here/cluster-up.sh" \
    "${qemu[@]}" -kernel "$cache"/kernel/boot/vmlinuz-* &
wait $!
