#!/usr/bin/env bats
# Volumes that releases wrote must open, whole, for ever. Never make a released fixture again.

load helpers

# thaw VERSION NAME
thaw() {
    MANIFEST=$BATS_TEST_DIRNAME/fixtures/$1/$2.manifest
    tar -xf "$BATS_TEST_DIRNAME/fixtures/$1/$2.tar.xz"
    DIRS=(d[0-9]*)
}

# shows_manifest MOUNT_OPTIONS DIR...
shows_manifest() {
    ccodefs mount -o "$@" mnt
    timeout "$COMMAND_TIMEOUT" "$BATS_TEST_DIRNAME/fixtures/describe.sh" mnt >found
    unmount_volume
    diff -u "$MANIFEST" found
}

# Before and after this release has written to it, with all backends and without the first two.
opens_whole() {
    shows_manifest ro,degraded "${DIRS[@]:2}"
    shows_manifest noatime "${DIRS[@]}"
    ccodefs scrub --json "${DIRS[0]}" >scrubbed
    expect_equal "$(jq -c '[.repaired, .unrecoverable]' scrubbed)" '[0,0]'
    ccodefs check "${DIRS[@]}"
    shows_manifest ro,degraded "${DIRS[@]:0:${#DIRS[@]}-2}"
}

@test "a format 1 volume with a C-Code opens whole" {
    require_root
    thaw 1 cyclic
    ccodefs check "${DIRS[@]}"
    opens_whole
}

@test "a format 1 volume with a quasi-C-Code opens whole" {
    require_root
    thaw 1 quasi-cyclic
    ccodefs check "${DIRS[@]}"
    opens_whole
}

@test "a degraded format 1 volume opens whole, and can be rebuilt" {
    require_root
    thaw 1 degraded
    shows_manifest ro "${DIRS[@]}"
    mount_volume -o noatime
    status_is .redundancy 0
    ccodefs rebuild mnt new1 new4
    unmount_volume
    DIRS+=(new1 new4)
    opens_whole
}

@test "a format 1 volume with an unreplayed journal opens whole" {
    require_root
    thaw 1 unreplayed
    opens_whole
}

@test "what the unreplayed volume shows depends on its journals" {
    require_root
    thaw 1 unreplayed
    truncate -s 0 d?/journal
    mount_volume -o ro
    [[ -e mnt/deleted && ! -e mnt/added ]]
    grep -qx './added' "$MANIFEST"
}
