#!/usr/bin/env bats
# Real daemons that are killed, and real ext4 disks that lose what was not synced.
# The simulator in tests/sim tries every instant; these tests show that the system calls agree.

load failures

# killed_after SECONDS ARGUMENT...
killed_after() {
    run timeout -s KILL "$1" "$CCODEFS" "${@:2}" 3>&-
}

@test "a daemon killed again and again under writers loses nothing that they synced" {
    local round
    filled_volume 6
    for ((round = 0; round < 10; round++)); do
        start_writers
        writers_advance $((20 + RANDOM % 200))
        crash
        mount_volume
        writers settle
        becomes_healthy
    done
    proven_redundant
}

@test "a power cut that also kills two disks loses nothing that was synced" {
    ext4_disks 256M d{0..5}
    filled_volume 6
    start_writers
    writers_advance 200
    crash
    power_cycle "${DIRS[@]}"
    rm -rf d0/* d3/*
    mount_volume
    writers settle
    ccodefs rebuild mnt
    proven_redundant
}

@test "power cuts while writing degraded harm neither synced data nor its neighbours" {
    local round
    ext4_disks 256M d{0..3}
    filled_volume 6
    mkdir away
    mv d4 d5 away/
    for ((round = 0; round < 3; round++)); do
        start_writers
        writers_advance $((20 + RANDOM % 100))
        crash
        power_cycle d{0..3}
        mount_volume
        writers settle
        same_tree tree mnt/tree
    done
    mv away/* .
    becomes_healthy
    proven_redundant
}

@test "a create that a power cut interrupts has made a volume, or can be done again" {
    local delay
    ext4_disks 512M disk
    backends_are disk/d{0..3}
    for delay in 0.004 0.008 0.016 0.032 0.064; do
        killed_after "$delay" create "${DIRS[@]}"
        power_cycle disk
        mount_volume || { ccodefs create "${DIRS[@]}" && mount_volume; }
        becomes_healthy
        unmount_volume
        ccodefs check "${DIRS[@]}"
        rm -rf "${DIRS[@]}"
        sync -f disk
    done
}

@test "a recovery, a scrub and a rebuild that power cuts interrupt succeed at the next attempt" {
    local delay
    ext4_disks 256M d{0..3}
    mkdir tree
    random_file tree/large 16M
    filled_volume 4
    start_writers
    writers_advance 200
    crash
    for delay in 0.01 0.02 0.04 0.08; do
        killed_after "$delay" scrub d0
        power_cycle "${DIRS[@]}"
    done
    ccodefs scrub d0

    rm -rf d2/*
    for delay in 0.01 0.02 0.04 0.08; do
        killed_after "$delay" rebuild d0
        power_cycle "${DIRS[@]}"
    done
    ccodefs rebuild d0
    mount_volume
    writers settle
    proven_redundant
}
