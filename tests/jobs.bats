#!/usr/bin/env bats
# Rebuild, replace and scrub: online and offline, throttled, cancelled and resumed.

load helpers
export SANDBOX_SIZE=512m

# job_is KIND FILTER VALUE [VOLUME]
job_is() {
    status_is ".jobs[] | select(.kind == \"$1\") | $2" "$3" "${4:-mnt}"
}

# Waits until a job has done a part of its work.
job_is_under_way() {
    wait_until 20 job_is "$1" '.state == "running" and .bytes_worked > 0' true "${2:-mnt}"
}

# ends_with STATUS PID
ends_with() {
    local result=0
    wait "$2" || result=$?
    expect_equal "$result" "$1"
}

@test "a throttled rebuild shows its rate and time left, and can be sped up" {
    large_volume
    rm -rf d2
    ccodefs rebuild --background --limit 1M mnt new
    wait_until 20 job_is rebuild '.rate > 0' true
    run -1 ccodefs status mnt
    expect_output "mnt: rebuilding" "rebuild: " "/s, " " left" "limit 1.0 MiB/s"
    job_is rebuild '.bytes_worked < .bytes_total / 2 and .seconds_left > 5' true
    run -0 ccodefs rebuild --progress mnt
    expect_output "rebuild: " "% of "
    COMMAND_TIMEOUT=20 ccodefs rebuild mnt
    status_is .state healthy
    run -0 ccodefs rebuild mnt
    expect_output "nothing to do"
}

@test "a cancelled rebuild stays stopped until it is asked for again" {
    large_volume
    rm -rf d2
    ccodefs rebuild --limit 1M mnt new 2>log &
    job_is_under_way rebuild
    ccodefs rebuild --cancel mnt
    ends_with 1 $!
    grep "rebuild: cancelled" log
    sleep 1.2
    status_is '[.state, .jobs[0].state, .next]' '["degraded","cancelled","ccodefs rebuild mnt"]'
    ccodefs rebuild mnt
    unmount_volume
    backend_is_now 2 new
    survives_without 0 5 tree mnt/tree
}

@test "a rebuild that an unmount interrupts goes on at the next mount" {
    large_volume
    rm -rf d2 d3
    ccodefs rebuild --background --limit 1M mnt new2 new3
    job_is_under_way rebuild
    unmount_volume
    status_is '[.state, .redundancy]' '["degraded",0]' d0
    ccodefs mount d0 mnt
    wait_until 20 status_is .state healthy
    unmount_volume
    backend_is_now 2 new2
    backend_is_now 3 new3
    survives_without 0 5 tree mnt/tree
}

@test "a rebuild fails if its target goes" {
    large_volume
    rm -rf d2
    ccodefs rebuild --limit 8M mnt new &
    job_is_under_way rebuild
    mv new gone
    ends_with 1 $!
    status_is '[.state, .jobs[0].state]' '["degraded","failed"]'
}

@test "rebuild and replace refuse a target that is not theirs to take" {
    filled_volume 6
    rm -rf d2
    mkdir full
    touch full/file
    ln -s mnt/tree inside
    run -1 ccodefs rebuild mnt full
    run -1 ccodefs rebuild mnt d0
    run -1 ccodefs rebuild mnt new1 new2
    run -1 ccodefs rebuild mnt inside/new
    expect_output "under the mount point"
    run -1 ccodefs replace mnt d0 mnt/new
    expect_output "under the mount point"
    run -1 ccodefs replace mnt full new1
    expect_equal "$(find full -mindepth 1; find . -name 'new*')" full/file
    status_is .redundancy 1
}

@test "an unmounted volume is rebuilt, into new directories or its old ones" {
    filled_volume 6
    unmount_volume
    rm -rf d1 d4/*
    run -0 ccodefs rebuild d0 new
    expect_output "rebuild: done" "healthy"
    backend_is_now 1 new
    survives_without 0 2 tree mnt/tree
}

@test "two of four backends are rebuilt offline only with --force" {
    filled_volume 4
    unmount_volume
    rm -rf d1 d2
    run -1 ccodefs rebuild d0 new1 new2
    status_is .next "ccodefs rebuild --force d0 NEWDIR1 NEWDIR2" d0
    ccodefs rebuild --force d0 new1 new2
    backend_is_now 1 new1
    backend_is_now 2 new2
    survives_without 0 3 tree mnt/tree
}

@test "an offline job holds the volume, shows in status, and stops cleanly on SIGTERM" {
    large_volume
    unmount_volume
    rm -rf d2
    ccodefs rebuild --background --limit 1M d0 new
    job_is_under_way rebuild d1
    status_is '[.state, .mounted]' '["rebuilding",false]' d1
    COMMAND_TIMEOUT=3 run -1 ccodefs mount d0 mnt
    expect_output "in use by a job"
    run -3 ccodefs scrub d0
    kill -TERM "$(status_field .pid d0)"
    wait_until 10 status_is .pid null d0
    ccodefs rebuild d0
    status_is .state healthy new
}

@test "a returning backend catches up by itself" {
    filled_volume 6
    mv d3 away
    wait_until 10 status_is .state degraded
    random_file tree/later 1M
    cp tree/later mnt/tree/
    sync mnt/tree/later
    mv away d3
    wait_until 30 status_is .state healthy
    unmount_volume
    survives_without 0 1 tree mnt/tree
}

@test "replace keeps full redundancy while it moves a backend" {
    large_volume
    ccodefs replace --background --limit 1M mnt d2 new
    job_is_under_way replace
    status_is '[.state, .redundancy]' '["healthy",2]'
    random_file tree/later 1M
    cp tree/later mnt/tree/
    ccodefs replace mnt d2 new
    status_is '[.state, .backends[2].path]' "[\"healthy\",\"$SANDBOX/new\"]"
    unmount_volume
    rm -rf d2
    backend_is_now 2 new
    survives_without 0 1 tree mnt/tree
}

@test "two other backends can go in the middle of a replace, which resumes after a remount" {
    large_volume
    ccodefs replace --background --limit 1M mnt d2 new
    job_is_under_way replace
    destroy d0 d5
    status_is .redundancy 0
    unmount_volume
    ccodefs mount d1 mnt
    same_tree tree mnt/tree
    ccodefs replace mnt d2 new
    status_is '[.redundancy, .backends[2].path]' "[0,\"$SANDBOX/new\"]"
    unmount_volume
    ccodefs mount d1 new d3 d4 mnt
    same_tree tree mnt/tree
}

@test "a cancelled replace keeps the old backend, and one can be done offline" {
    large_volume
    ccodefs replace --background --limit 1M mnt d2 new
    job_is_under_way replace
    ccodefs replace --cancel mnt
    status_is '[.state, .backends[2].path]' "[\"healthy\",\"$SANDBOX/d2\"]"
    unmount_volume
    ccodefs replace d4 d4 moved
    backend_is_now 4 moved
    survives_without 0 1 tree mnt/tree
}

@test "scrub repairs data and parity, online and offline, and is remembered" {
    local volume data parity
    filled_volume 6
    data=$(ccodefs locate --json mnt/tree/deep/file2000000 0)
    parity=$(ccodefs locate --json mnt/tree/deep/file2000000 1M)
    for volume in mnt d0; do
        unmount_volume
        rot_located "$data" .data
        rot_located "$parity" '.parity[1]'
        [[ $volume != mnt ]] || mount_volume
        run -0 ccodefs scrub --json "$volume"
        expect_equal "$(output_field '[.checked > 700, .repaired, .unrecoverable, .damaged_files]')" \
            '[true,2,0,[]]'
    done
    status_is '[.last_scrub.repaired, ([.backends[].errors.checksum] | add)]' '[2,4]' d0
    ccodefs check d0
}

@test "scrub's exit status tells reduced redundancy from lost data" {
    filled_volume 6
    mv d1 away
    run -1 ccodefs scrub mnt
    mv away d1
    wait_until 10 status_is .state healthy
    lose_block mnt/tree/deep/file2000000 0
    run -2 ccodefs scrub d0
    expect_output "/tree/deep/file2000000"
    rm -rf d1 d2 d3
    run -2 ccodefs scrub d0
}

@test "an interrupted scrub resumes at the next mount, unless it was cancelled" {
    large_volume
    ccodefs scrub --background --limit 1M mnt
    # It notes its place only once past the database.
    wait_until 20 job_is scrub '.bytes_worked > 1048576' true
    unmount_volume
    mount_volume -o repair_limit=1M
    job_is_under_way scrub
    ccodefs scrub --cancel mnt
    unmount_volume
    mount_volume
    status_is '[.jobs, .last_scrub, .scrub_unfinished]' '[[],null,true]'
    run -0 ccodefs scrub --json mnt
    expect_equal "$(output_field '.checked > 15000')" true
    job_is scrub '.bytes_worked < .bytes_total' true
}

@test "a rebuild goes before a scrub, which then carries on" {
    large_volume
    ccodefs scrub --background --limit 1M mnt
    job_is_under_way scrub
    destroy d2
    COMMAND_TIMEOUT=20 ccodefs rebuild mnt new
    job_is_under_way scrub
    ccodefs scrub mnt
}
