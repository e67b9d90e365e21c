#!/usr/bin/env bats
# Status, for people, scripts and monitoring.

load helpers
export SANDBOX_SIZE=512m

# Runs a command of ours on a terminal.
on_terminal() {
    TERM=xterm timeout 60 script -qec "$(printf '%q ' "$CCODEFS" "$@")" /dev/null </dev/null 3>&-
}

@test "a healthy volume shows its capacity, code and backends, mounted or not" {
    filled_volume 6 --name photos
    run -0 ccodefs status mnt
    expect_output "mnt: healthy, survives 2 more failures" "photos" "MiB used" \
        "stripes over up to 6 disks" "scrubbed  never" "online" "$SANDBOX/d5"
    [[ $output != *Next:* ]]
    run -0 ccodefs status --json d3
    expect_equal "$(output_field '[.state, .redundancy, .mounted, .damaged_files, .jobs, .next]')" \
        '["healthy",2,true,[],[],null]'
    expect_equal "$(output_field '.backends[3] | {index, path, state, errors}')" \
        "$(jq -nc --arg path "$SANDBOX/d3" \
            '{index: 3, $path, state: "online", errors: {read: 0, write: 0, checksum: 0}}')"
    expect_equal "$(output_field .code)" "$(ccodefs code show --json 6 | jq -c .)"
    expect_equal "$(<"/proc/$(output_field .pid)/comm")" ccodefs
    sync mnt/tree
    status_is '.io.bytes_written > 3000000 and .capacity.used > 3000000' true
    unmount_volume
    status_is '[.state, .mounted, .pid, .name]' '["healthy",false,null,"photos"]' d3
}

@test "a degraded volume names what is lost, and the command that it suggests works" {
    local next
    filled_volume 6
    mkdir "it's here"
    unmount_volume
    ccodefs mount d0 "it's here"
    rm -rf d1 d4
    run -1 ccodefs status "it's here"
    expect_output "degraded, survives no more failures"
    expect_equal "$(grep -c "missing.*$SANDBOX/d[14]$" <<<"$output")" 2
    next=$(sed -n 's/^Next: //p' <<<"$output")
    eval "${next//NEWDIR/new}"
    status_is .state healthy new2
}

@test "an unmounted volume shows missing and stale backends, and is not written to" {
    local before
    filled_volume 6
    mv d2 away
    status_is .redundancy 1
    echo more >mnt/more
    unmount_volume
    mv away d2
    rm -rf d5
    before=$(fingerprint d?)
    run -1 ccodefs status --json d0
    expect_equal "$(output_field '[.state, .redundancy, .backends[2, 5].state]')" \
        '["degraded",0,"stale","missing"]'
    expect_equal "$(fingerprint d?)" "$before"
}

@test "with three backends gone the state is failed, mounted or not" {
    filled_volume 6
    sync mnt/tree
    mkdir away
    mv d0 d1 d2 away/
    COMMAND_TIMEOUT=3 run -2 ccodefs status mnt
    expect_output "failed, suspended" "bring back at least 1"
    run -2 ccodefs scrub mnt
    mv away/* .
    wait_until 10 status_is .state healthy
    unmount_volume
    rm -rf d0 d1 d2
    run -2 ccodefs status --json d4
    expect_equal "$(output_field '[.state, .redundancy, .backends[2].state]')" \
        '["failed",0,"missing"]'
}

@test "status answers while a backend hangs" {
    local inner
    mkdir slow
    ccodefs create inner{0..3}
    ccodefs mount inner0 slow
    inner=$(status_field .pid slow)
    ccodefs create d0 d1 d2 slow/d3
    ccodefs mount d0 mnt
    kill -STOP "$inner"
    (random_file mnt/file 2M && sync mnt/file) 3>&- &
    sleep 0.5
    for volume in mnt d0 slow/d3; do
        COMMAND_TIMEOUT=3 status_is .mountpoint "$SANDBOX/mnt" "$volume"
    done
    kill -CONT "$inner"
    wait $!
}

@test "damaged files are named until they are deleted, across mounts" {
    filled_volume 6
    lose_block mnt/tree/deep/file2000000 500000
    mount_volume
    run ! cmp tree/deep/file2000000 mnt/tree/deep/file2000000
    run -2 ccodefs status mnt
    expect_output "DATA LOST in 1 file" "/tree/deep/file2000000" "Next: restore"
    unmount_volume
    status_is .damaged_files '["/tree/deep/file2000000"]' d0
    mount_volume
    rm mnt/tree/deep/file2000000
    wait_until 5 ccodefs status mnt
    status_is .damaged_files '[]'
}

@test "a path below the mount point stands for the volume, unless it is a backend" {
    filled_volume 4
    ln -s mnt/tree/deep link
    for path in mnt/tree/deep/file1 link; do
        status_is .mountpoint "$SANDBOX/mnt" "$path"
    done
    (cd mnt/tree && ccodefs scrub .)
    run -3 ccodefs status mnt/absent
    ccodefs create mnt/inner{0..2}
    status_is '[.mounted, (.backends | length)]' '[false,3]' mnt/inner1
}

@test "a replaced backend says that it is retired, mounted or not" {
    filled_volume 4
    ccodefs replace mnt d2 new
    run -3 ccodefs status d2
    expect_equal "$output" $'d2: retired, no longer part of its volume\n\n'"Next: ccodefs status $SANDBOX/mnt"
    unmount_volume
    status_is .state retired d2
    run -3 ccodefs status --prometheus d2
    expect_output 'state="retired"} 1' 'state="healthy"} 0'
    status_is .state healthy new
    run -0 ccodefs scrub d2
    expect_output "$SANDBOX/d0: healthy"
    run -0 ccodefs check d2
    expect_output "$SANDBOX/d0: healthy"
    run -0 ccodefs replace d3 d3 newer
    expect_output "$SANDBOX/d0: healthy"
}

@test "a backend that was replaced is retired wherever it turns up, but a mere copy is not" {
    create_volume 3
    ccodefs replace d0 d2 new
    mv d2 dock
    run -3 ccodefs status dock
    expect_output "dock: retired" "Next: ccodefs status $SANDBOX/d0"
    cp -a d1 copy
    status_is '[.state, .redundancy]' '["degraded",0]' copy
}

@test "spares are listed, and checked again when they change" {
    create_volume 4
    mkdir full good
    touch full/file
    run -0 mount_volume -o spare=full,spare=good,spare_delay=1h30m
    expect_output "the spare is unfit"
    status_is '.spares | map(.state)' '["unfit","ready"]'
    mv full/file good/
    wait_until 10 status_is '.spares | map(.state)' '["ready","unfit"]'
    run -0 ccodefs status mnt
    expect_output "spare     ready: $SANDBOX/full" "spare     unfit: $SANDBOX/good: is not empty"
    run -0 ccodefs status --prometheus mnt
    expect_output "path=\"$SANDBOX/good\",state=\"unfit\"} 1"
}

@test "names with any bytes stay text in every format" {
    local name=$'a"b\\c\n\e[31m\xff'
    ccodefs create --name "$name" d0 d1 d2 "$name"
    ccodefs mount d0 mnt
    status_is '.name, .backends[3].path | endswith("a\"b\\c\n\u001b[31m\ufffd")' $'true\ntrue'
    run -0 ccodefs status mnt
    expect_output 'a"b\c\x0a\x1b[31m'
    run -0 ccodefs status --prometheus mnt
    expect_output 'name="a\"b\\c\\u000a\\u001b[31m\\ufffd"'
}

@test "the metrics tell the state, and are well formed" {
    filled_volume 6
    rm -rf d1
    run -1 ccodefs status --prometheus mnt
    grep -x 'ccodefs_redundancy{volume="[0-9a-f]\{32\}"} 1' <<<"$output"
    grep -x 'ccodefs_state{.*,state="degraded"} 1' <<<"$output"
    grep -x 'ccodefs_backend_state{.*,backend="1",.*,state="missing"} 1' <<<"$output"
    run -1 grep -Evx '# (HELP|TYPE) ccodefs_[a-z_]+ .+|ccodefs_[a-z_]+\{.+\} [0-9.]+' <<<"$output"
}

@test "promtool accepts the metrics" {
    command -v promtool || skip "needs promtool"
    ccodefs create --name $'a"b\\c\n\xff' d{0..3}
    ccodefs status --prometheus d0 >unmounted
    ccodefs mount d0 mnt
    ccodefs status --prometheus mnt >mounted
    promtool check metrics <unmounted
    promtool check metrics <mounted
}

@test "colour and bars appear on a terminal only, and NO_COLOR is honoured" {
    large_volume
    NO_COLOR='' run -0 on_terminal status mnt
    expect_output $'\e[32mhealthy'
    NO_COLOR=1 run -0 on_terminal status mnt
    [[ $output != *$'\e'* ]]
    run -0 on_terminal scrub --limit 50M mnt
    expect_output $'\r\e[Kscrub ['
    run -0 ccodefs scrub --limit 50M mnt
    expect_output "scrub: " "% of "
    [[ $output != *[$'\e\r']* ]]
}
