#!/usr/bin/env bats
# Mounting into another mount namespace.

load helpers
export SANDBOX_SIZE=256m

@test "the helper's -N mounts there, and not here" {
    local tenant name
    require_root
    create_volume 4
    ln -s "$CCODEFS" mount.ccodefs
    run -2 ./mount.ccodefs "$SANDBOX/d0" "$SANDBOX/mnt" -N absent
    unshare --mount --propagation private sleep 20 3>&- &
    tenant=$!
    wait_until 10 grep -qx sleep "/proc/$tenant/comm"
    for name in "$tenant" "/proc/$tenant/ns/mnt"; do
        CCODEFS=$SANDBOX/mount.ccodefs ccodefs "$SANDBOX/d0" "$SANDBOX/mnt" -N "$name"
        run ! is_mounted
        grep " $SANDBOX/mnt .* fuse.ccodefs " "/proc/$tenant/mountinfo"
        timeout 20 nsenter --mount -t "$tenant" "$CCODEFS" unmount "$SANDBOX/mnt"
    done
    kill "$tenant"
}
