#!/bin/bash
# Usage: xfstests.sh CCODEFS XFSTESTS RESULTS [TEST...]
#
# Runs an installed or built xfstests, generic/quick by default, on two volumes in memory. Its tests
# kill processes by name and want users and a mount helper, so all that happens in namespaces.
set -euo pipefail

fail() {
    echo "$0: $1" >&2
    exit 64
}

(($# >= 3)) || fail "usage: CCODEFS XFSTESTS RESULTS [TEST...]"
[[ -x $2/check && -e $2/tests/generic/group.list ]] ||
    fail "set XFSTESTS to the folder of a built or installed xfstests, not '$2'"
((EUID == 0)) || fail "xfstests needs root"

if (($$ != 1)); then
    XFSTESTS_SANDBOX=$(mktemp -d)
    export XFSTESTS_SANDBOX
    trap 'rmdir "$XFSTESTS_SANDBOX"' EXIT
    unshare --pid --fork --kill-child --mount-proc --ipc --net --uts "$0" "$@"
    exit
fi

ccodefs=$(realpath "$1") suite=$(realpath "$2") results=$(realpath "$3") top=$XFSTESTS_SANDBOX
shift 3
(($# > 0)) || set -- -g generic/quick

# Changes to a directory of the system stay in the sandbox.
cover() {
    local layer=$top/layers$1
    mkdir -p "$layer"/{upper,work}
    mount -t overlay -o "lowerdir=$1,upperdir=$layer/upper,workdir=$layer/work" overlay "$1"
}

# This namespace's copies of other volumes' mounts would keep them from being unmounted.
umount --all --types fuse.ccodefs --lazy --internal-only --no-canonicalize

mount -t tmpfs -o mode=755 xfstests "$top"
cover /etc
cover "$(realpath /sbin)"
mkdir "$top/home"
for user in fsgqa fsgqa2 123456-fsgqa; do
    id "$user" &>/dev/null || useradd --no-log-init -U -m -b "$top/home" -s /bin/bash "$user"
done
ip link set lo up

for helper in umount.fuse.ccodefs umount.fuse; do
    ln -sf "$ccodefs" "/sbin/$helper"
done
# mount(8) passes on nosuid and nodev, but not their opposites. Later options win.
printf '#!/bin/bash\nexec -a mount.ccodefs %q -o suid,dev "$@"\n' "$ccodefs" >"$top/helper"
install "$top/helper" /sbin/mount.fuse.ccodefs

for volume in test scratch; do
    mkdir -p "$top/$volume" "$top/disks/$volume"
    mount -t tmpfs -o "size=${XFSTESTS_SIZE:-4g}" "disk-$volume" "$top/disks/$volume"
    "$ccodefs" create "$top/disks/$volume"/d{0..5} &>"$top/log" || fail "$(<"$top/log")"
done

# xfstests expects the mount table to give the type as plain "fuse", which df is made to say.
mkdir "$top/bin"
printf '#!/bin/bash\nset -o pipefail\n%q "$@" | sed "s/ fuse.ccodefs / fuse /"\n' "$(type -P df)" \
    >"$top/bin/df"
chmod +x "$top/bin/df"

cat >"$top/config" <<EOF
export FSTYP=fuse FUSE_SUBTYP=.ccodefs RESULT_BASE=${results@Q}
export TEST_DEV=:$top/disks/test/d0 TEST_DIR=$top/test
export SCRATCH_DEV=:$top/disks/scratch/d0 SCRATCH_MNT=$top/scratch
export MOUNT_OPTIONS=-oallow_other TEST_FS_MOUNT_OPTS=-oallow_other
EOF

status=0
PATH=$top/bin:$PATH HOST_OPTIONS=$top/config env -C "$suite" ./check "$@" || status=$?
for volume in test scratch; do
    ! mountpoint -q "$top/$volume" || "$ccodefs" unmount "$top/$volume"
    "$ccodefs" check "$top/disks/$volume/d0" || status=1
done
exit $status
