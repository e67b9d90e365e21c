#!/usr/bin/env bats
# Taking disks out and back by hand, and clearing their errors.

load failures
export SANDBOX_SIZE=512m

checksum_errors() {
    status_is '[.backends[].errors.checksum] | add' "$@"
}

@test "an offline disk can be unmounted, stays out, and is brought up to date by online" {
    local before
    ext4_disks 64M d1
    filled_volume 5
    ccodefs offline mnt d1
    umount d1
    run -1 ccodefs status mnt
    expect_output "offline" "why: it was taken offline" "Next: ccodefs online mnt $SANDBOX/d1"
    run -1 ccodefs online mnt d1
    expect_output "d1: is empty"
    change_trees first
    plug_in d1
    before=$(fingerprint d1)
    unmount_volume
    mount_volume -o spare=spare,spare_delay=0
    ccodefs clear mnt
    for _ in 1 2 3; do
        status_is '[.backends[1] | .state, .offline], .spares[0].state' $'["missing",true]\nready'
    done
    expect_equal "$(fingerprint d1)" "$before"
    ccodefs online mnt d1
    status_is '[.state, .backends[1].offline]' '["healthy",false]'
    ccodefs online mnt d1
    proven_redundant
}

@test "offline is refused where a third would be out, and works unmounted and on format 1" {
    sample_tree tree
    FORMAT=1 create_volume 4
    mount_volume
    cp -a tree mnt/
    ccodefs offline mnt d0
    mv d1 away
    run -1 ccodefs offline mnt d2
    expect_output "two other disks are out"
    run -1 ccodefs offline mnt tree
    expect_output "is not a backend"
    reads_back
    unmount_volume
    mv away d1
    ccodefs online d2 d1
    ccodefs offline d2 d1
    mount_volume
    backends_out '[0,1]'
    change_trees later
    crash
    mv d0 moved
    backend_is_now 0 moved
    ccodefs online d2 moved
    ccodefs online d2 d1
    proven_redundant
}

@test "one bad block is one error however often it is read, until it is cleared" {
    local location index
    filled_volume 6
    location=$(ccodefs locate --json mnt/tree/deep/file2000000 500000)
    index=$(jq .data.backend <<<"$location")
    rot_block mnt/tree/deep/file2000000 500000
    mount_volume -o ro
    reads_back
    reads_back
    run -1 ccodefs scrub mnt
    checksum_errors 1
    run -1 ccodefs clear mnt
    expect_output read-only
    unmount_volume

    rot_located "$location" '.parity[]'
    mount_volume
    run ! reads_back
    run -2 ccodefs scrub mnt
    checksum_errors 3
    rm mnt/tree/deep/file2000000
    ccodefs clear mnt "d$index"
    status_is "[.backends[$index].errors[]] | add" 0
    crash
    checksum_errors 2 d0
    ccodefs clear d0
    checksum_errors 0 d0
}

@test "clear tries a failed disk again at once" {
    ext4_disks 64M d2
    filled_volume 5
    switch_off d2
    change_trees first
    status_is '.backends[2] | [.state, .reason, .errors.write]' '["failed","Input/output error",1]'
    wait_until 30 umount d2
    plug_in d2
    run -0 ccodefs clear mnt d2
    expect_output "healthy"
    status_is '.backends[2] | [.state, .reason, .errors.write]' '["online",null,0]'
    proven_redundant
}

@test "after two more failures, status does not ask for the offline disk" {
    filled_volume 5
    ccodefs offline mnt d0
    unmount_volume
    rm -r d1 d2
    run -2 ccodefs status d3
    expect_output "at least 1 of the disks that went last" "offline or stale disk does not count"
}
