#!/usr/bin/env bats
# check and extract: neither mounts, and neither writes to a backend.

load helpers
export SANDBOX_SIZE=256m

# Each name below a directory with its type, mode, owner, links, time and extended attributes.
describe() {
    (
        cd "$1" || exit
        find . -printf '%p %y %m %U %G %T@ %l\n' | sort
        find . ! -type d -printf '%p %n %s\n' | sort
        find . | sort | xargs -d '\n' getfattr -h -d -m '^(user|trusted|system)\.' -e hex
    )
}

@test "check passes a sound volume and changes nothing" {
    local before
    filled_volume 6
    unmount_volume
    before=$(fingerprint "${DIRS[@]}")
    run -0 ccodefs check "${DIRS[@]}"
    expect_output "0 repairable, 0 unrecoverable; 0 faults"
    run -0 ccodefs check --json d3
    expect_equal "$(output_field '[.checked > 700, .faults, .damaged_files, .complete]')" \
        '[true,[],[],true]'
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
}

@test "check on two of four backends names a rebuild that will be accepted" {
    create_volume 4
    rm -rf d0 d2
    run -1 ccodefs check d1 d3
    expect_output "ccodefs rebuild --force"
}

@test "check gives 1 for what can be repaired, and leaves it" {
    local before
    filled_volume 6
    rot_block mnt/tree/deep/file70000 0
    before=$(fingerprint "${DIRS[@]}")
    run -1 ccodefs check --json d0
    expect_equal "$(output_field '[.repairable, .unrecoverable]')" '[1,0]'
    run -1 ccodefs check d0
    expect_output "Next: ccodefs scrub $SANDBOX/d0"
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
    ccodefs scrub d0
    ccodefs check d0
    run -1 ccodefs check d0 d1 d2 d3
    expect_output "backend 4: missing" "backend 5: missing"
}

@test "check gives 2 for lost data or too few backends, and 3 for a mounted volume" {
    filled_volume 6
    COMMAND_TIMEOUT=3 run -3 ccodefs check d0
    expect_output "already mounted"
    lose_block mnt/tree/deep/file2000000 8192
    run -2 ccodefs check d0
    expect_output "damaged: /tree/deep/file2000000"
    run -2 ccodefs check --json d0
    expect_equal "$(output_field .damaged_files)" '["/tree/deep/file2000000"]'
    run -2 ccodefs check --json d0 d1 d2
    expect_equal "$(output_field .state)" failed
}

@test "extract recovers every kind of file with its attributes from two of four backends" {
    local before
    filled_volume 4
    mkfifo mnt/fifo
    mkdir -m 2750 mnt/shared
    echo text >mnt/shared/$'odd\t\xff'
    chmod 4444 mnt/tree/deep/file1
    setfattr -n user.colour -v blue mnt/tree/deep/file4096 mnt/shared
    # An access list that lets user 1234 read.
    setfattr -n system.posix_acl_access \
        -v 0x0200000001000600ffffffff02000400d204000004000400ffffffff10000400ffffffff20000000ffffffff \
        mnt/tree/deep/file4097
    touch -h -d '1960-01-02 03:04:05.123456789' mnt/tree/symlink mnt/tree/empty
    if ((EUID == 0)); then
        mknod mnt/device c 1 3
        chown -h 12:34 mnt/tree/symlink mnt/shared
        setfattr -h -n trusted.note -v link mnt/tree/symlink
    fi
    chmod 500 mnt/tree/deep/er
    unmount_volume
    mount_volume -o ro
    describe mnt >expected
    unmount_volume
    before=$(fingerprint "${DIRS[@]}")
    ccodefs extract --to out d1 d3
    diff expected <(describe out)
    same_tree tree out/tree
    (($(stat -c %b out/tree/deep/er/sparse) < 100))
    expect_equal "$(fingerprint "${DIRS[@]}")" "$before"
}

@test "extract fails when it has to leave out what was synced" {
    local journal
    tar -xf "$BATS_TEST_DIRNAME/fixtures/1/unreplayed.tar.xz"
    for journal in d?/journal; do
        rot_cell "$journal" 0
    done
    run -1 ccodefs mount d0 d1 d2 d3 mnt
    expect_output "ccodefs extract"
    run -1 ccodefs extract --to out --path size-200000 d0 d1 d2 d3
    expect_output "files may be out of date" "incomplete"
    [[ -s out/size-200000 ]]
}

@test "extract takes one file or one tree" {
    filled_volume 4
    unmount_volume
    ccodefs extract --to one --path /tree/deep/file4097 d0
    expect_equal "$(find one -type f)" one/tree/deep/file4097
    cmp tree/deep/file4097 one/tree/deep/file4097
    ccodefs extract --to two --path ./tree//deep/ d0
    expect_equal "$(echo two/tree/*)" two/tree/deep
    same_tree tree/deep two/tree/deep
    run -1 ccodefs extract --to three --path tree/absent d0
    expect_output "No such file"
    [[ ! -e three ]]
}

@test "extract carries on past damage, and says what is lost" {
    filled_volume 6
    lose_block mnt/tree/deep/file2000000 8192
    run -1 ccodefs extract --to out d0
    expect_output "/tree/deep/file2000000: damaged: 4096 lost bytes" "offset 8192"
    dd if=/dev/zero of=tree/deep/file2000000 bs=4096 seek=2 count=1 conv=notrunc status=none
    same_tree tree out/tree
}

@test "extract writes nowhere but into an empty destination" {
    filled_volume 4
    mkdir outside taken
    ln -s "$SANDBOX/outside" mnt/escape
    unmount_volume
    ln -s ../outside taken/tree
    run -1 ccodefs extract --to taken d0
    expect_output "not empty"
    run -1 ccodefs extract --to d2/out d0
    expect_output "lies in the backend"
    run -1 ccodefs extract --to out --path ../outside d0
    run -1 ccodefs extract --to out --path escape/file d0
    ccodefs extract --to out d0
    expect_equal "$(readlink out/escape)" "$SANDBOX/outside"
    expect_equal "$(find outside -mindepth 1; find d2 -name out)" ""
}

@test "extract copes with a tree deeper than a path or the descriptors allow" {
    local levels
    levels=$(printf 'a-directory/%.0s' {1..200})
    create_volume 4
    mount_volume
    (cd mnt && mkdir -p "$levels" && cd "$levels" && mkdir -p "$levels" && echo end >"$levels/file")
    unmount_volume
    (ulimit -n 128 && ccodefs extract --to out d0)
    expect_equal "$(find out -name file -printf '%d %s')" "401 4"
}
