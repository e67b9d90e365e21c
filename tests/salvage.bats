#!/usr/bin/env bats
# Metadata that is beyond repair: extract saves what is left, and check --repair goes on with it.

load helpers
export SANDBOX_SIZE=1g

# make check-salvage tries all that there is no time for otherwise.
if [[ ${SALVAGE_THOROUGH:-} ]]; then
    export TEST_TIMEOUT=900
    STRIPES=(last middle 2 1 0) FEWER_FILES=20000
else
    STRIPES=(1 0) FEWER_FILES=4000
fi

salvage() {
    timeout "$COMMAND_TIMEOUT" python3 "$BATS_TEST_DIRNAME/salvage.py" "$@"
}

# small_files LENGTH KEPT [DELETED]: an unmounted volume of that many files.
small_files() {
    create_volume "$1"
    mount_volume
    salvage fill mnt 0 $(($2 + ${3:-0}))
    sync mnt
    salvage delete mnt "$2" $(($2 + ${3:-0}))
    unmount_volume
}

# most_are_saved DIR COUNT: and all that are not stand in ./report.
most_are_saved() {
    local saved
    saved=$(salvage judge "$1" "$2" report)
    echo "$saved of $2"
    ((saved * 100 >= $2 * 95))
}

# extract_whichever COUNT STRIPE...: leaves the last stripe destroyed.
extract_whichever() {
    local stripe before
    tar -cSf meta.tar d?/meta
    for stripe in "${@:2}"; do
        tar -xf meta.tar
        salvage destroy "$stripe" 0 1 2
        before=$(fingerprint d?/{meta,label.?})
        ccodefs extract --to out "${DIRS[@]}" 2>report || (($? == 1))
        most_are_saved out "$1"
        expect_equal "$(fingerprint d?/{meta,label.?})" "$before"
        rm -r out
    done
}

# repair_makes_writable COUNT
repair_makes_writable() {
    ccodefs check --repair "${DIRS[@]}" >report 2>log || (($? <= 2))
    grep "the metadata was repaired" report
    mount_volume
    most_are_saved mnt "$1"
    sample_tree tree
    cp -a tree mnt/
    unmount_volume
    run ccodefs check --json "${DIRS[@]}"
    expect_equal "$(output_field '[.faults, .unrecoverable, .damaged_files]')" '[[],0,[]]'
}

@test "whichever stripe of metadata is lost, 95% of 20,000 files are saved" {
    small_files 6 20000
    extract_whichever 20000 "${STRIPES[@]}"
    run -1 ccodefs mount "${DIRS[@]}" mnt
    expect_output "check --repair"
    repair_makes_writable 20000
    survives_without 0 2 tree mnt/tree
}

@test "the same with four backends, where no deleted file comes back" {
    small_files 4 "$FEWER_FILES" 1500
    extract_whichever "$FEWER_FILES" "${STRIPES[@]}"
    repair_makes_writable "$FEWER_FILES"
}

@test "the same with the wide stripes of format 1" {
    FORMAT=1 small_files 4 "$FEWER_FILES" 1500
    extract_whichever "$FEWER_FILES" "${STRIPES[@]}"
    repair_makes_writable "$FEWER_FILES"
}

@test "a repair with two backends gone warns that they may hold more" {
    small_files 6 1000
    salvage destroy 1 0 1 2
    rm -r d1 d2
    run -2 ccodefs check d0
    expect_output "may save more" "check --repair"
    run -2 ccodefs check --repair --json d0
    expect_output "may save more"
    output=$(grep '^{' <<<"$output")
    expect_equal "$(output_field '[.metadata_repaired, .faults, (.lost[0] | keys)]')" \
        '[true,[],["path","problem","saved_as"]]'
    ccodefs rebuild d0 d1 d2
    ccodefs check d0
}

@test "extract --path finds its file without the schema, and tells only of what was asked for" {
    filled_volume 6
    unmount_volume
    salvage destroy 0 0 4 5
    run -0 ccodefs extract --to out --path tree/deep/file70000 d0
    expect_equal "$(find out -type f)" out/tree/deep/file70000
    cmp tree/deep/file70000 out/tree/deep/file70000
    run -1 ccodefs extract --to all d0
    expect_output "/tree/symlink: lost"
    TMPDIR=$SANDBOX/absent run -1 ccodefs extract --to none d0
    expect_output "set TMPDIR"
}

@test "files whose names are lost are found under lost+found, and lost blocks stay lost" {
    filled_volume 6
    # A size is guessed from the last byte that is not zero.
    echo | tee -a {,mnt/}tree/deep/file{1048577,2000000}
    lose_block mnt/tree/deep/file1048577 500000
    salvage destroy 0 1 2 3
    salvage destroy 0 4
    run -2 ccodefs check --repair d0
    expect_output "its name is lost; saved as /lost+found/"
    mount_volume
    cmp tree/deep/file2000000 "$(find mnt/lost+found -size 2000001c)"
    run -1 dd if="$(find mnt/lost+found -size 1048578c)" of=/dev/null bs=4096
    expect_output "Input/output error"
}

@test "check --repair changes nothing on a sound volume, and needs --force on half of one" {
    local before
    filled_volume 4
    COMMAND_TIMEOUT=20 run -3 ccodefs check --repair d0
    unmount_volume
    before=$(fingerprint "${DIRS[@]}")
    run -0 ccodefs check --repair --json d0
    expect_equal "$(output_field '[.metadata_repaired, .lost]')" '[false,[]]'
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
    salvage destroy 1 0 1 2 3
    before=$(fingerprint "${DIRS[@]}")
    run -2 ccodefs check --repair d1 d2
    expect_output --force
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
    run -2 ccodefs check --repair --force d1 d2
    expect_output "the metadata was repaired"
}
