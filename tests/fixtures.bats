#!/usr/bin/env bats
# Volumes that releases wrote must open, whole, for ever. Never make a released fixture again.

load resize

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
    thaw 1 cyclic
    ccodefs check "${DIRS[@]}"
    opens_whole
}

@test "a format 1 volume with a quasi-C-Code opens whole" {
    thaw 1 quasi-cyclic
    ccodefs check "${DIRS[@]}"
    opens_whole
}

@test "a degraded format 1 volume opens whole, and can be rebuilt" {
    thaw 1 degraded
    shows_manifest ro "${DIRS[@]}"
    mount_volume -o noatime
    status_is .redundancy 0
    ccodefs rebuild mnt new1 new4
    unmount_volume
    backends_gain new1 new4
    opens_whole
}

@test "a format 1 volume with an unreplayed journal opens whole" {
    thaw 1 unreplayed
    opens_whole
}

@test "what the unreplayed volume shows depends on its journals" {
    thaw 1 unreplayed
    truncate -s 0 d?/journal
    mount_volume -o ro
    [[ -e mnt/deleted && ! -e mnt/added ]]
    grep -qx './added' "$MANIFEST"
}

# Those of a file that the rebalance was amid, and of one that it had not come to.
widths() {
    echo "$(width_at mnt/halfway 0) $(width_at mnt/halfway 4.9) $(width_at mnt/narrow 1.9)"
}

@test "a format 2 volume with mixed widths opens whole, and ends its interrupted rebalance" {
    thaw 2 rebalancing
    ccodefs check "${DIRS[@]}"
    mount_volume -o ro
    status_is '[.format, .rebalance_unfinished, .backends[].index]' '[2,true,0,1,3,4,5,6]'
    expect_equal "$(widths)" "6 5 4"
    expect_equal "$(find . -path './d?/meta/7f-000/000000' | wc -l)" 3
    unmount_volume

    mount_volume -o noatime
    wait_until 60 job_is rebalance "done"
    status_is '[.state, .rebalance_unfinished]' '["healthy",false]'
    expect_equal "$(widths)" "6 6 6"
    unmount_volume
    opens_whole
}

@test "the rebalancing volume opens whole without any two disks" {
    local first second
    thaw 2 rebalancing
    mkdir away
    for ((first = 0; first < ${#DIRS[@]}; first++)); do
        for ((second = first + 1; second < ${#DIRS[@]}; second++)); do
            mv "${DIRS[first]}" "${DIRS[second]}" away
            shows_manifest ro "${DIRS[@]}"
            mv away/* .
        done
    done
}

@test "the rebalancing volume is rebuilt without two disks, and then ends its rebalance" {
    thaw 2 rebalancing
    rm -r d0 d7
    mount_volume -o noatime
    status_is .redundancy 0
    ccodefs rebuild --force mnt new0 new7
    wait_until 60 status_is '[.state, .rebalance_unfinished]' '["healthy",false]'
    unmount_volume
    backends_are d[0-9]* new0 new7
    opens_whole
}

@test "what the rebalancing volume shows depends on its journals" {
    thaw 2 rebalancing
    truncate -s 0 d?/journal
    mount_volume -o ro
    [[ -e mnt/narrow && ! -e mnt/added ]]
    grep -qx './added' "$MANIFEST"
}

@test "a volume that was upgraded from format 1 opens whole, and can grow" {
    local id
    thaw 1 cyclic
    id=$(status_field .id d0:d1:d2:d3:d4:d5)
    rm -r "${DIRS[@]}"
    thaw 2 upgraded
    ccodefs check "${DIRS[@]}"
    mount_volume -o ro
    status_is '[.id, .format, .last_scrub.checked > 0]' "[\"$id\",2,true]"
    expect_equal "$(find . -path './d?/meta/000/000000' | wc -l)" 6
    unmount_volume
    opens_whole
    ccodefs add d0 new
    backends_are d0 d1 d2 new d3 d4 d5
    opens_whole
}
