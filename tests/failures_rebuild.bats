#!/usr/bin/env bats
# What can go wrong in the middle of a rebuild.

load failures

# second_backend_fails_at PERCENT
second_backend_fails_at() {
    large_volume
    rm -rf d1
    rebuild_up_to "$1" new1
    destroy d4
    backends_out '[1,4]'
    ccodefs rebuild mnt new1
    backends_out '[4]'
    ccodefs rebuild mnt new4
    backends_are d0 new1 d2 d3 new4 d5
    proven_redundant
}

# The rebuild of d1 has failed, and can be done again elsewhere.
stays_degraded() {
    status_is '[.state, .redundancy]' '["degraded",1]'
    change_trees later
    reads_back
    unmount_volume
    status_is '[.state, .redundancy]' '["degraded",1]' d0
    ccodefs mount d0 d2 d3 d4 d5 mnt
    ccodefs rebuild mnt d1
    unmount_volume
    survives_without 0 5 tree mnt/tree
}

@test "a rebuild finishes though a second backend fails at its start" {
    second_backend_fails_at 0
}

@test "a rebuild finishes though a second backend fails in its middle" {
    second_backend_fails_at 45
}

@test "a rebuild finishes though a second backend fails at its end" {
    second_backend_fails_at 85
}

@test "a half-rebuilt backend that leaves and returns is not trusted, and its rebuild resumes" {
    # Across mounts it resumes by whole segments, so the two large files lie in different ones.
    filled_volume 6
    overwrite large 0 24M
    fallocate -l 400M mnt/gap
    overwrite second 0 16M
    rm mnt/gap
    unmount_volume
    rm -rf d1
    mount_volume
    rebuild_up_to 70 d1
    unmount_volume
    run -1 ccodefs mount -o ro d1 d2 d3 d4 mnt
    expect_output "d1) is stale"

    mv d1 away
    mount_volume -o repair_limit=1K
    overwrite large 0 1M
    overwrite second 0 1M
    mv away d1
    wait_until 60 status_is '[.backends[1].state, .redundancy]' '["rebuilding",1]'
    reads_back
    ccodefs rebuild mnt
    status_is ".io.bytes_written < $(du -sB1 d0/data | cut -f1) * 0.75" true
    proven_redundant
}

@test "a target that is pulled in the middle of its rebuild is taken back, with what it missed" {
    large_volume
    rm -rf d1
    rebuild_up_to 45 d1
    mv d1 away
    status_is .state degraded
    overwrite large 0 1M
    change_trees later
    mv away d1
    wait_until 60 status_is '.backends[1].state' rebuilding
    ccodefs rebuild mnt
    proven_redundant
}

@test "a rebuild whose target fills up fails, and the volume stays degraded" {
    local size
    large_volume
    rm -rf d1
    # Too small for a backend's fixed files, and then for its share of the data.
    for size in 1024 $(($(du -sk d0 | cut -f1) - 4096)); do
        tmpfs_disks "${size}k" "small$size"
        run -1 ccodefs rebuild mnt "small$size"
        [[ $output == *"No space"* || $output == *full* ]]
    done
    stays_degraded
}

@test "a rebuild whose target gives errors fails, and the volume stays degraded" {
    local rebuild result=0
    large_volume
    ext4_disks 256M new
    rm -rf d1
    ccodefs rebuild --limit 1K mnt new 2>log &
    rebuild=$!
    wait_until 30 status_is '.jobs[0] | .kind == "rebuild" and .bytes_worked > 0' true
    switch_off new
    run -1 ccodefs rebuild mnt new
    wait_until 30 has_ended "$rebuild"
    wait "$rebuild" || result=$?
    expect_equal "$result" 1
    stays_degraded
}
