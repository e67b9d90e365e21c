#!/usr/bin/env bats
# File handles, as NFS and name_to_handle_at(2) keep them, across crashes and mounts.

load helpers
export SANDBOX_SIZE=256m

# handle crash PID NAME: makes mnt/NAME, prints its handle, and kills the daemon before it commits.
# handle of NAME: prints the handle of mnt/NAME.
# handle read HANDLE: prints the file's contents, or the name of the error.
handle() {
    timeout "$COMMAND_TIMEOUT" python3 - "$@" <<'END'
import ctypes, errno, os, signal, sys
libc = ctypes.CDLL(None, use_errno=True)
verb, last = sys.argv[1], sys.argv[-1]
if verb == "read":
    file = libc.open_by_handle_at(os.open("mnt", os.O_RDONLY), bytes.fromhex(last), os.O_RDONLY)
    print(os.read(file, 99).decode() if file >= 0 else errno.errorcode[ctypes.get_errno()])
    sys.exit()
if verb == "crash":
    os.mknod("mnt/" + last)
handle = ctypes.create_string_buffer((128).to_bytes(4, sys.byteorder), 136)
mount = ctypes.c_int()
assert libc.name_to_handle_at(-100, b"mnt/" + last.encode(), handle, ctypes.byref(mount), 0) == 0
if verb == "crash":
    os.kill(int(sys.argv[2]), signal.SIGKILL)
print(handle.raw.hex())
END
}

# Crashes several times in a row, each time with a new file that was never committed.
handles_stay_apart() {
    local kept round lost=()
    mount_volume
    echo kept >mnt/kept
    kept=$(handle of kept)
    unmount_volume
    for round in 0 1 2; do
        mount_volume
        rm -f mnt/new*
        lost+=("$(handle crash "$(status_field .pid)" "new$round")")
        umount --lazy --no-canonicalize --internal-only mnt
    done
    mount_volume
    rm -f mnt/new*
    for round in 0 1 2 3; do
        echo other >"mnt/other$round"
    done
    for round in 0 1 2; do
        expect_equal "$(handle read "${lost[round]}")" ESTALE
    done
    expect_equal "$(printf '%s\n' "${lost[@]}" | sort -u | wc -l)" 3
    expect_equal "$(handle read "$kept")" kept
}

@test "the handle of a file that a crash took is stale, and others still open" {
    require_root
    create_volume 6
    handles_stay_apart
}

@test "the same holds with two backends gone" {
    require_root
    create_volume 6
    rm -rf d1 d4
    handles_stay_apart
}

@test "an orderly unmount wastes no inode numbers, and an idle degraded mount writes nothing" {
    local before
    create_volume 6
    mount_volume
    touch mnt/first
    unmount_volume
    mount_volume
    touch mnt/second
    expect_equal "$(stat -c %i mnt/first mnt/second | xargs)" "2 3"
    unmount_volume
    rm -rf d0
    before=$(fingerprint d?)
    mount_volume -o noatime
    ls mnt
    unmount_volume
    expect_equal "$(fingerprint d?)" "$before"
}
