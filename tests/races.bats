#!/usr/bin/env bats
# Threads over simulated disks; tests/sim/race.h says how. CI also runs this under ThreadSanitizer.

load helpers

setup() {
    PROGRAMS=$(dirname "$CCODEFS")/tests/sim
}

teardown() {
    no_sanitizer_has_reported
}

@test "a reader that commits overtake at each read of a mark does no damage" {
    timeout 500 "$PROGRAMS/race_mark"
}

@test "no timing of a healthy volume counts as damage, or loses an fsync to a power cut" {
    run -0 "$PROGRAMS/race" --seed 9 --seeds 3 --changes 400 --trouble 0
    expect_output " reads" " fsyncs" " checkpoints" " power cuts"
}

@test "nor does any timing of the mover" {
    run -0 "$PROGRAMS/race" --seed 2 --seeds 2 --changes 400 --trouble 16
    expect_output " blocks moved" " power cuts"
}

@test "threads and power cuts lose nothing while disks fail, return, rot and are rebuilt" {
    "$PROGRAMS/race" --seed 4 --seeds 3 --changes 400 --trouble 31
}
