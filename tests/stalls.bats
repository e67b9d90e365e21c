#!/usr/bin/env bats
# Only a disk's own fault fails it: daemons that are stopped or run short, and disks that hang
# where nobody need wait for them. A frozen ext4 disk holds up every write, and no signal ends that.

load failures

setup() {
    SANDBOX_SIZE=1g sandbox_enter memory
}

teardown() {
    local image
    for image in "${SANDBOX:?}"/*.img; do
        if mountpoint -q "${image%.img}"; then
            fsfreeze -u "${image%.img}" 2>/dev/null || true
        fi
    done
    sandbox_leave
}

# freeze DIR: until thawed, or for half of the test's time; aborting a test frees nobody from this.
freeze() {
    fsfreeze -f "$1"
    (
        trap - ERR EXIT DEBUG
        cd / || exit
        timeout $((TEST_TIMEOUT / 2)) tail --pid=$$ -s 0.2 -f /dev/null ||
            { touch "$SANDBOX/overdue" && fsfreeze -u "$SANDBOX/$1"; }
    ) </dev/null >/dev/null 2>&1 3>&- 4>&- &
    disown
}

# Fails if the disk had to be thawed to let the test go on.
thaw() {
    [[ ! -e overdue ]]
    fsfreeze -u "$1"
}

nothing_is_blamed() {
    status_is '[.state, ([.backends[].errors[]] | add)]' '["healthy",0]'
}

# Mounts with the log in ./log, and the daemon's pid in DAEMON.
mount_with_log() {
    ccodefs mount -f "$@" "${DIRS[@]}" mnt 2>log &
    wait_until 30 grep -q mounted log
    DAEMON=$(status_field .pid)
}

logged_volume() {
    sample_tree tree
    create_volume 4
    mount_with_log "$@"
    cp -a tree mnt/
    sync mnt/tree
}

# Starts a synced write of a new file to both trees; the caller waits for WRITE.
begin_write() {
    random_file "tree/$1" 3M
    timeout 60 dd if="tree/$1" of="mnt/tree/$1" bs=1M conv=fsync status=none 3>&- &
    WRITE=$!
}

is_stuck() {
    grep -qs '^State:.D' /proc/"$DAEMON"/task/*/status
}

# pause_machine DIR: from when the daemon is inside that frozen disk, stops it for longer than its
# timeout, at once and again in short stops, and thaws the disk. One process does it all, so that
# a busy machine adds little to the time in which the daemon runs.
pause_machine() {
    timeout 60 "$PYTHON" - "$DAEMON" "$1" <<'END'
import fcntl, os, pathlib, signal, sys, time
FITHAW = 0xC0045878
daemon, disk = int(sys.argv[1]), os.open(sys.argv[2], os.O_RDONLY)
threads = pathlib.Path(f"/proc/{daemon}/task")
while not any("State:\tD" in status.read_text() for status in threads.glob("*/status")):
    time.sleep(0.01)
for stopped, running in [(3.1, 0.3)] + [(0.2, 0.01)] * 16:
    os.kill(daemon, signal.SIGSTOP)
    time.sleep(stopped)
    os.kill(daemon, signal.SIGCONT)
    time.sleep(running)
fcntl.ioctl(disk, FITHAW)
END
}

# limited OPTION ARGUMENT...: runs ccodefs under one of prlimit's limits.
limited() {
    timeout -k 5 "$COMMAND_TIMEOUT" prlimit "$1" "$CCODEFS" "${@:2}" 3>&-
}

# waits_out RESOURCE LIMIT WORDS: a write waits while the limit is in force, and the log says why.
waits_out() {
    local before
    mkdir tree
    create_volume 4
    mount_with_log
    mkdir mnt/tree
    before=$(prlimit --pid "$DAEMON" "--$1" --raw --noheadings -o SOFT)
    prlimit --pid "$DAEMON" "--$1=$2:"
    begin_write new
    wait_until 10 grep -q "$3.*; waiting" log
    prlimit --pid "$DAEMON" "--$1=$before:"
    wait "$WRITE"
    nothing_is_blamed
    reads_back
    unmount_volume
    ccodefs check "${DIRS[@]}"
}

# fills_frozen_disk COMMAND...: the job that fills new/ outlasts a hang, for which nobody waits.
fills_frozen_disk() {
    local job
    ext4_disks 256M new
    ccodefs "$@" &
    job=$!
    wait_until 30 status_is '.jobs[0].bytes_worked > 0' true
    freeze new
    begin_write later
    wait "$WRITE"
    change_trees changed
    reads_back
    thaw new
    wait "$job"
    backend_is_now 1 new
    nothing_is_blamed
    proven_redundant
}

@test "a daemon that is stopped with I/O in flight, for long or often, fails no disk" {
    local pauser
    ext4_disks 256M d0
    logged_volume -o backend_timeout=3
    random_file tree/new 3M
    # The disk stands still for as long as the daemon does, as in a machine that is paused.
    freeze d0
    pause_machine d0 3>&- &
    pauser=$!
    timeout 60 dd if=tree/new of=mnt/tree/new bs=1M conv=fsync status=none
    wait "$pauser"
    cat log
    nothing_is_blamed
    proven_redundant
}

@test "a daemon with no descriptor to be had waits, and says why" {
    waits_out nofile 3 "too many open files"
}

@test "a daemon that may not write large files waits, and says why" {
    waits_out fsize 8192 "size of files"
}

@test "a daemon with no memory to be had waits, and says why" {
    waits_out data 4096 "out of memory"
}

@test "a volume works with the fewest descriptors that it is mounted with" {
    sample_tree tree
    create_volume 6
    run -1 limited --nofile=47 mount "${DIRS[@]}" mnt
    expect_output "6 backends need 48" "ulimit -n"
    limited --nofile=48 mount "${DIRS[@]}" mnt
    cp -a tree mnt/
    start_writers
    ccodefs scrub mnt
    writers_advance 30
    stop_writers
    nothing_is_blamed
    reads_back
}

@test "limits that leave no room are refused by name, and no disk is blamed" {
    local before
    create_volume 4
    before=$(fingerprint "${DIRS[@]}")
    run -1 limited --fsize=1000000 mount "${DIRS[@]}" mnt
    expect_output "ulimit -f"
    run -1 limited --fsize=1000000 create e{0..3}
    expect_output "ulimit -f"
    run -3 limited --nofile=9 check "${DIRS[@]}"
    expect_output "too many open files" "no disk is at fault"
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"

    require_root
    chown -R 61234 "${DIRS[@]}" mnt
    install -m 755 "$CCODEFS" ccodefs
    run -1 timeout 60 setpriv --reuid 61234 --regid 61234 --clear-groups \
        prlimit --nproc=8 ./ccodefs mount "${DIRS[@]}" mnt
    expect_output "more threads"
    run -1 is_mounted mnt
    status_is '[.state, ([.backends[].errors[]] | add)]' '["healthy",0]' d0
}

@test "a disk that hangs while it is rebuilt stalls nobody, and the rebuild goes on afterwards" {
    mkdir tree
    random_file tree/large 10M
    logged_volume -o backend_timeout=600
    rm -r d1
    wait_until 30 backends_out '[1]'
    fills_frozen_disk rebuild --limit 8M mnt new
}

@test "nor does the target of a replacement" {
    mkdir tree
    random_file tree/large 10M
    logged_volume -o backend_timeout=600
    fills_frozen_disk replace --limit 8M mnt d1 new
}

@test "a mount waits out the timeout neither for a hung backend nor for a hung spare" {
    mkdir slow
    ccodefs create inner{0..3}
    ccodefs mount inner0 slow
    backends_are d0 d1 d2 slow/d3
    ccodefs create "${DIRS[@]}"
    kill -STOP "$(status_field .pid slow)"
    run -0 ccodefs mount -o "backend_timeout=600,spare=slow/other" d0 mnt
    expect_output "slow/d3: does not answer" "slow/other: does not answer"
    backends_out '[3]'
}

@test "nor for a disk that answers reads and hangs on writes, which joins when it can" {
    ext4_disks 256M d1
    filled_volume 4
    unmount_volume
    freeze d1
    mount_volume -o backend_timeout=600
    backends_out '[1]'
    change_trees later
    thaw d1
    becomes_healthy
    nothing_is_blamed
    reads_back
}

@test "a stopped daemon whose mount has gone does not answer for the next to get its device" {
    local round
    require_root
    # Sockets are listed in no particular order, so several stopped daemons stand in the way.
    for round in 1 2 3 4; do
        ccodefs create "$round"/d{0..3} 2>/dev/null
        ccodefs mount "$round/d0" mnt
        kill -STOP "$(status_field .pid)"
        umount --internal-only --no-canonicalize "$SANDBOX/mnt"
    done
    create_volume 4
    mount_volume
    status_is .state healthy
    unmount_volume
}

@test "a daemon that is killed in a hung disk keeps only that one from the next mount" {
    ext4_disks 256M d1
    logged_volume
    freeze d1
    touch mnt/lost
    sync mnt/lost 2>/dev/null 3>&- &
    wait_until 30 is_stuck
    kill -KILL "$DAEMON"
    ccodefs unmount mnt
    mount_volume -o backend_timeout=1
    is_stuck
    backends_out '[1]'
    change_trees later
    mkdir second
    run -1 ccodefs mount "${DIRS[@]}" second
    expect_output "already mounted"

    thaw d1
    becomes_healthy
    # Once the dead daemon has gone, the new one has the usual locks.
    wait_until 30 bash -c '! flock -n d0 true && ! flock -n d0/journal true'
    proven_redundant
}
