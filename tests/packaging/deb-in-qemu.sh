#!/bin/bash
# Takes the package from installation to purge under systemd, in an emulated Debian 12 machine with no network.
# Run as root on amd64 Debian 12. The checks are in guest.sh.
#
# Usage: deb-in-qemu.sh PACKAGE.deb
# The guest's root and kernel are kept in $ROLLWATCH_QEMU_CACHE for the next run.
set -euo pipefail

package=$(realpath -e "${1:?usage: deb-in-qemu.sh PACKAGE.deb}")
here=$(dirname "$(realpath "$0")")
cache=${ROLLWATCH_QEMU_CACHE:-/var/cache/rollwatch-qemu}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Makes $cache/NAME with a command, unless it is there. The rename keeps a half-made one out of use.
cached() {
    local directory=$cache/$1
    shift
    [ ! -d "$directory" ] || return 0
    rm -rf "$directory.new"
    mkdir -p "$directory.new"
    "$@" "$directory.new"
    mv "$directory.new" "$directory"
}

make_root() {
    debootstrap --variant=minbase --include=systemd,systemd-sysv,udev,dbus,ca-certificates,curl,jq,python3 bookworm "$1"
}

unpack() {
    local into=$1 deb
    shift
    (cd "$into" && apt-get download "$@")
    for deb in "$into"/*.deb; do
        dpkg -x "$deb" "$into"
        rm "$deb"
    done
}

# The cloud kernel has NVMe and ext4 built in, so it needs no initrd.
unpack_kernel() {
    apt-get update
    unpack "$1" "$(apt-cache depends linux-image-cloud-amd64 | awk '$1 == "Depends:" {print $2; exit}')"
}

# Unpacked, not installed: apt would remove a qemu-utils of another version to make room.
unpack_qemu() {
    local packages
    apt-get update
    mapfile -t packages < <(apt-get -s install --no-install-recommends qemu-system-x86 | awk '$1 == "Inst" {print $2}')
    unpack "$1" "${packages[@]}"
}

if ! hash debootstrap mke2fs 2>/dev/null; then
    apt-get update
    apt-get install -y --no-install-recommends debootstrap e2fsprogs
fi
cached root make_root
cached kernel unpack_kernel
qemu=(qemu-system-x86_64)
if ! command -v qemu-system-x86_64 >/dev/null; then
    cached qemu unpack_qemu
    libraries=$cache/qemu/usr/lib/x86_64-linux-gnu
    qemu=(env "LD_LIBRARY_PATH=$libraries:$cache/qemu/lib/x86_64-linux-gnu" "QEMU_MODULE_DIR=$libraries/qemu"
        "$cache/qemu/usr/bin/qemu-system-x86_64" -L "$cache/qemu/usr/share/qemu" -L "$cache/qemu/usr/share/seabios")
fi

cp -a "$cache/root" "$work/root"
install -D -t "$work/root/opt/test" "$here/guest.sh" "$here/standin.py"
cp "$package" "$work/root/opt/test/rollwatch.deb"
echo '127.0.0.1 localhost' >"$work/root/etc/hosts"
: >"$work/root/etc/resolv.conf"
cat >"$work/root/etc/systemd/system/package-test.service" <<'END'
[Unit]
Wants=dbus.service
SuccessAction=poweroff-force
FailureAction=poweroff-force

[Service]
ExecStart=/opt/test/guest.sh
StandardOutput=tty
TTYPath=/dev/ttyS0
END
mke2fs -q -t ext4 -d "$work/root" "$work/disk.img" 1G

timeout 1200 "${qemu[@]}" -accel tcg -m 512 -nic none -vga none -display none -serial stdio -no-reboot \
    -kernel "$cache"/kernel/boot/vmlinuz-* \
    -drive "file=$work/disk.img,format=raw,if=none,id=disk" -device nvme,drive=disk,serial=1 \
    -append 'root=/dev/nvme0n1 rootwait rw console=ttyS0 quiet panic=-1 systemd.show_status=0 systemd.unit=package-test.service' \
    </dev/null | tee "$work/console"

# qemu's exit status says nothing about the guest.
grep -Eq '^[0-9]+ passed, 0 failed' "$work/console"
