#!/usr/bin/env bats
# The simulator's seeded run; tests/sim/sim.h says how it works. It touches no real file.

bats_require_minimum_version 1.5.0

simulate() {
    timeout 500 "$(dirname "${CCODEFS:-$BATS_TEST_DIRNAME/../build/ccodefs}")/tests/sim/sim" "$@"
}

@test "a crash before any write of a new volume's creation and first use is survived" {
    simulate --length 4 --seed 8 --steps 10
}

@test "a crash before any write of a short workload is survived" {
    simulate --length 5 --steps 6 --states 500
    simulate --length 6 --steps 6 --states 500
}

@test "long workloads survive crashes amid failing, rotting, restored and full disks" {
    for length in 3 6 8; do
        run -0 simulate --length "$length" --steps 100 --sample 100 --states 1100
        for event in kills "crashes after a crash" "disk faults" "disks rotted" restores \
            "disks exchanged" replacements "disks reused" scrubs outages; do
            [[ $output == *[0-9]" $event"* ]]
        done
    done
}

@test "volumes are upgraded, grow, shrink and are rebalanced amid the same" {
    run -0 simulate --length 4 --resize 1 --steps 100 --sample 300 --states 1000
    for event in upgrades "disks added" "additions to a full volume" "disks removed" \
        "dead disks removed" rebalances "moves cancelled" "blocks moved" "moves of the database" \
        "narrow zones" "crashes amid resizing" "moves resumed"; do
        [[ $output == *[0-9]" $event"* ]]
    done
}

@test "a crash before any write of an upgrade, an addition or a removal is survived" {
    for seed in 7 142; do
        run -0 simulate --length 4 --format 1 --resize 1 --seed "$seed" --steps 3
        [[ $output == *[0-9][0-9][0-9]" crashes amid resizing"* ]]
    done
    # Seeds tell other stories when the simulator changes.
    run -0 simulate --length 4 --format 1 --resize 1 --seed 142 --steps 3 --cut 99999 --trace 1
    [[ ${output%%heal*} == *"upgrade (bays"*"add (bays"*"remove (bays"* ]]
}

@test "a wide volume survives the same" {
    simulate --length 12 --steps 40 --sample 200 --states 200
}

@test "with more than two disks harmed, reads fail but never give wrong bytes" {
    for length in 4 5; do
        run -0 simulate --length "$length" --steps 60 --sample 60 --beyond --states 500
        [[ $output == *" blocks lost"* && $output == *" blocks read"* ]]
        [[ $output == *" blocks spared by repair"* && $output == *" blocks moved"* ]]
    done
}

@test "tidying moves nothing beside blocks whose deleted file may be put back" {
    run -0 simulate --length 6 --seed 612003 --steps 60 --cut 41 --beyond --trace 1
    [[ $output == *"000000 (inode 9) is taken away"*"beyond repair"*"repair of kind 3"* ]]
}

@test "a seed and a cut replay the same story" {
    run -0 simulate --seed 3 --cut 40 --trace 2
    [[ $output == *"=== crash 1"* ]]
    first=$output
    run -0 simulate --seed 3 --cut 40 --trace 2
    [[ $output == "$first" ]]
}
