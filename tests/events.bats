#!/usr/bin/env bats
# When nobody watches: the event program, and spares.

load helpers
export SANDBOX_SIZE=256m

# write_hook PATH [LAST_COMMAND]: a program that notes its arguments and environment in ./events.
write_hook() {
    cat >"$1" <<EOF
#!/bin/sh
echo "\$1|\$2|\$CCODEFS_BACKEND|\$CCODEFS_EVENT|\$3" >>"$SANDBOX/events"
${2:-}
EOF
    chmod +x "$1"
}

# saw_event EVENT BACKEND TEXT
saw_event() {
    wait_until 10 grep -qF "$1|$SANDBOX/mnt|${2:+$SANDBOX/$2}|$1|${3:-}" events
}

@test "the program hears of a backend that fails and returns, and of its catch-up" {
    write_hook "a hook; with, no shell"
    ccodefs create d0 d1 d2 'd3 & y'
    ccodefs mount -o 'on_event=a hook; with\, no shell' d0 mnt
    mv d3* away
    saw_event backend-failed 'd3 & y' "backend 3"
    echo text >mnt/file
    sync mnt/file
    mv away 'd3 & y'
    saw_event job-ended "" "update done"
    unmount_volume
    expect_equal "$(cut -d'|' -f1 events | xargs)" "backend-failed backend-returned job-ended"
}

@test "the program hears of a backend missing at mount, of damage, and of a scrub's end" {
    write_hook hook
    filled_volume 6
    backend=d$(ccodefs locate --json mnt/tree/deep/file70000 0 | jq .data.backend)
    rot_block mnt/tree/deep/file70000 0
    mount_volume -o on_event=hook
    ccodefs scrub mnt
    saw_event damage-found "$backend"
    saw_event job-ended "" "scrub done: 1 blocks rewritten"
    lose_block mnt/tree/deep/file2000000 0
    rm -rf d5
    mount_volume -o on_event=hook
    saw_event backend-failed d5
    run -2 ccodefs scrub mnt
    saw_event damage-found "" "files with lost data: 1"
}

@test "a program that hangs holds up neither files, later events nor the unmount" {
    write_hook hook "while [ -d '$SANDBOX/mnt' ]; do sleep 0.2; done"
    create_volume 6
    mount_volume -o on_event=hook
    rm -rf d0 d1
    saw_event backend-failed d0
    saw_event backend-failed d1
    echo text >mnt/file
    COMMAND_TIMEOUT=10 unmount_volume
    mount_volume
    expect_equal "$(<mnt/file)" text
}

@test "the example program mails the event and the status" {
    mkdir bin
    ln -s "$CCODEFS" bin/ccodefs
    printf '#!/bin/sh\n{ echo "$@"; cat; } >"%s"\n' "$SANDBOX/letter" >bin/mail
    chmod +x bin/mail
    create_volume 4
    PATH=$SANDBOX/bin:$PATH MAILTO=admin mount_volume \
        -o "on_event=$BATS_TEST_DIRNAME/../examples/mail-event.sh"
    rm -rf d2
    wait_until 10 grep -q "Next: ccodefs rebuild" letter
    grep -F "backend-failed admin" letter
    grep -F "backend 2 ($SANDBOX/d2) is missing" letter
}

@test "a spare takes over after the delay, and is found again by the same mount command" {
    filled_volume 6
    unmount_volume
    mount_volume -o spare=spare,spare_delay=2
    rm -rf d3
    sleep 1
    status_is .state degraded
    [[ ! -e spare ]]
    wait_until 20 status_is '[.state, .backends[3].path]' "[\"healthy\",\"$SANDBOX/spare\"]"
    unmount_volume
    mount_volume -o spare=spare
    status_is .state healthy
    unmount_volume
    backend_is_now 3 spare
    survives_without 0 1 tree mnt/tree
}

@test "a backend that returns in time keeps its place" {
    create_volume 4
    mount_volume -o spare=spare,spare_delay=2
    mv d3 away
    status_is .state degraded
    mv away d3
    wait_until 10 status_is .state healthy
    sleep 3
    [[ ! -e spare ]]
}

@test "an unfit spare is passed over, and an emptied backend is not written to" {
    write_hook hook
    create_volume 6
    mkdir full
    touch full/file
    mount_volume -o on_event=hook,spare=full,spare=good,spare_delay=0
    rm -rf d1/* d4/*
    saw_event spare-failed full
    saw_event job-ended "" "rebuild done"
    status_is '[.redundancy, .backends[1].path]' "[1,\"$SANDBOX/good\"]"
    expect_equal "$(find full d1 d4 -mindepth 1)" full/file
}
