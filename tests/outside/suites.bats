#!/usr/bin/env bats
# Suites from other projects, healthy and with two backends pulled. Not part of "make check".

: "${TEST_TIMEOUT:=7200}" "${FSX_OPERATIONS:=1000000}" "${FSSTRESS_OPERATIONS:=10000}" "${SEED:=1}"

load ../semantics

# require_suite VARIABLE WHAT
require_suite() {
    [[ -e ${!1:-} ]] || {
        echo "set $1 to the absolute path of $2"
        return 1
    }
}

pull_two() {
    rm -rf "${DIRS[1]}" "${DIRS[4]}"
    status_is .redundancy 0
}

# Status 1 from check means only that redundancy is reduced.
expect_clean() {
    unmount_volume
    run "-$1" ccodefs check "${DIRS[@]}"
}

# pjdfstest_failures DIRECTORY TEST...: lists the assertions that fail there, each by its file and
# number. Leaves all of prove's output in DIRECTORY.log.
pjdfstest_failures() {
    env -C "$1" prove -rv "${@:2}" >"$1.log" 2>&1 || true
    awk '/\.t \.+/ { file = $1 } /^not ok/ { print file, $3 }' "$1.log" | sort
}

run_pjdfstest() {
    local files
    require_suite PJDFSTEST "pjdfstest's built source folder"
    pjdfstest_failures mnt "$PJDFSTEST/tests" >mnt.failures
    echo "# $(grep -c '^ok' mnt.log) assertions passed, $(wc -l <mnt.failures) failed" >&3
    grep -q '^ok' mnt.log
    run ! grep 'Parse errors' mnt.log
    if [[ -s mnt.failures ]]; then
        mount_ext4 ext4 256M
        mapfile -t files < <(cut -d' ' -f1 mnt.failures | uniq)
        pjdfstest_failures ext4 "${files[@]}" >ext4.failures
        expect_equal "$(comm -13 ext4.failures mnt.failures)" ""
    fi
    expect_clean "$1"
}

run_fsx() {
    require_suite FSX "the fsx of xfstests"
    "$FSX" -q -S "$SEED" -N "$FSX_OPERATIONS" -P "$PWD" mnt/small
    "$FSX" -q -S "$SEED" -N $((FSX_OPERATIONS / 200)) -l 16m -o 3m -P "$PWD" mnt/large
    expect_clean "$1"
}

run_fsstress() {
    require_suite FSSTRESS "the fsstress of xfstests"
    "$FSSTRESS" -s "$SEED" -p 8 -n "$FSSTRESS_OPERATIONS" -f sync=0 -d mnt/stress
    find mnt -type f -exec cat {} + >/dev/null
    expect_clean "$1"
}

# amid_moves COMMAND...: runs it while one backend after another joins and leaves.
amid_moves() {
    local rounds=0 worker
    "$@" 3>&- &
    worker=$!
    while kill -0 "$worker" 2>/dev/null; do
        ccodefs add mnt "$PWD/extra" >/dev/null
        ccodefs remove mnt "$PWD/${DIRS[rounds % 6]}" >/dev/null
        ccodefs add mnt "$PWD/${DIRS[rounds++ % 6]}" >/dev/null
        ccodefs remove mnt "$PWD/extra" >/dev/null
    done
    wait "$worker"
    echo "# $rounds rounds of two additions and two removals" >&3
    expect_clean 0
}

@test "pjdfstest has no failure that ext4 lacks" {
    run_pjdfstest 0
}

@test "pjdfstest has no failure that ext4 lacks, with two backends pulled" {
    pull_two
    run_pjdfstest 1
}

@test "fsx finds every byte as it left it" {
    run_fsx 0
}

@test "fsx finds every byte as it left it, with two backends pulled" {
    pull_two
    run_fsx 1
}

@test "fsx finds every byte as it left it, while its data is moved" {
    require_suite FSX "the fsx of xfstests"
    amid_moves "$FSX" -q -S "$SEED" -N $((FSX_OPERATIONS / 200)) -l 16m -o 3m -P "$PWD" mnt/large
}

@test "fsstress leaves a consistent volume, while its data is moved" {
    require_suite FSSTRESS "the fsstress of xfstests"
    amid_moves "$FSSTRESS" -s "$SEED" -p 8 -n "$FSSTRESS_OPERATIONS" -f sync=0 -d mnt/stress
}

@test "fsstress leaves a consistent volume" {
    run_fsstress 0
}

@test "fsstress leaves a consistent volume, with two backends pulled" {
    pull_two
    run_fsstress 1
}
