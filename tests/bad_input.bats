#!/usr/bin/env bats
# What is refused gets a clear error, and changes nothing on disk.

load helpers
export SANDBOX_SIZE=128m

# refuses STATUS TEXT ARGUMENT...
refuses() {
    local before
    before=$(fingerprint .)
    run "-$1" --separate-stderr ccodefs "${@:3}"
    expect_equal "$output" ""
    output=${stderr:-}
    expect_output "ccodefs: " "$2"
    expect_equal "$(fingerprint .)" "$before"
}

@test "each command has a help text, and wrong usage exits with 64" {
    local command
    for command in create mount unmount status rebuild replace scrub check extract locate; do
        run -0 ccodefs --help
        expect_output "  $command "
        run -0 ccodefs "$command" --help
        expect_output "Usage: ccodefs $command " "Exit status"
        [[ $command == status ]] || refuses 64 "too few arguments" "$command"
        refuses 64 "--bogus: no such option" "$command" --bogus a b
    done
    refuses 64 "a command must follow"
    refuses 64 "no such command" frobnicate
    refuses 64 "too many arguments" status a b
    refuses 64 "only one of" status --json --prometheus a
    refuses 64 "takes no value" status --json=yes a
    refuses 64 "given twice" create --name a --name b d0 d1 d2 d3
    refuses 64 "an argument is empty" create d0 "" d2 d3
    refuses 64 "a value must follow" scrub a --limit
    refuses 64 "'fast' is not a rate" rebuild --limit fast a
    refuses 64 "take a VOLUME alone" rebuild --cancel a b
    refuses 64 "OLDDIR NEWDIR" replace a b
    refuses 64 "--to DEST is missing" extract a
}

@test "create says which numbers of directories work" {
    refuses 1 "2 directories: a volume needs from 3 to 60" create d0 d1
    refuses 1 "61 directories: a volume needs from 3 to 60" create d{1..61}
    refuses 1 "62 directories" create d{1..62}
}

@test "create refuses directories that are repeated, nested, in use or no directories" {
    mkdir full real
    touch full/file plain
    ln -s real alias
    refuses 1 "d1" create d0 d1 d2 ./d1/
    refuses 1 "real" create d0 d1 real alias
    refuses 1 "real/inner" create d0 d1 real real/inner
    refuses 1 "full" create d0 d1 d2 full
    refuses 1 "plain" create d0 d1 d2 plain
    create_volume 4
    refuses 1 "d3" create e0 e1 e2 d3
}

@test "create refuses a starter that is no code, and a name that is too long" {
    refuses 1 "code: " create --code 1-2,3-4 d{0..5}
    refuses 1 "code: " create --code nonsense d{0..5}
    refuses 1 "absent" create --code @absent d{0..5}
    refuses 1 "longer than 255" create --name "$(printf '%0256d' 0)" d{0..5}
}

@test "create takes lost+found, and warns of a shared disk" {
    mkdir -p d0/lost+found
    run -0 ccodefs create d{0..3}
    expect_output "share one disk" "Created a volume on 4 directories"
    expect_equal "$(find d1 \( -type d ! -name d1 ! -perm 700 \) -o \( -type f ! -perm 600 \))" ""
}

@test "mount refuses bad options and bad mount points" {
    create_volume 4
    touch plain
    refuses 64 "bogus: no such mount option" mount -o ro,bogus d0 mnt
    refuses 64 "dirsync: no such mount option" mount -o dirsync d0 mnt
    refuses 64 "'soon' will not do" mount -o backend_timeout=soon d0 mnt
    refuses 64 "'1K' will not do" mount -o cache_size=1K d0 mnt
    refuses 64 "write it as spare=DIR" mount -o spare d0 mnt
    refuses 64 "takes no value" mount -o degraded=1 d0 mnt
    refuses 1 "absent: cannot be the mount point" mount d0 absent
    refuses 1 "not a directory" mount d0 plain
    refuses 1 "under the mount point" mount "${DIRS[@]}" .
    refuses 1 "under the mount point" mount "${DIRS[@]}" d2
    refuses 1 "neither can a spare" mount -o spare=mnt/spare d0 mnt
    refuses 1 "nothing" mount nothing mnt
    run ! is_mounted
}

@test "mount refuses a backend under the mount point that only a label names" {
    ccodefs create d0 d1 d2 mnt/d3
    run -1 ccodefs mount d0 mnt
    expect_output "mnt/d3: a backend cannot lie under the mount point"
    status_is .state healthy d0
}

@test "a second mount is refused at once, writable or not" {
    local first second
    create_volume 4
    mkdir other
    for first in rw ro; do
        mount_volume -o "$first"
        for second in rw ro; do
            COMMAND_TIMEOUT=3 run -1 ccodefs mount -o "$second" "${DIRS[@]}" other
            expect_output "already mounted on $SANDBOX/mnt"
        done
        run -1 mount_volume
        expect_output "already mounted there"
        unmount_volume
    done
    run ! is_mounted other
}

@test "check and extract say that a mount point is one" {
    create_volume 4
    mount_volume
    refuses 3 "already mounted on $SANDBOX/mnt" check mnt
    refuses 1 "already mounted on $SANDBOX/mnt" extract --to out mnt
}

@test "commands say so when there is no volume" {
    mkdir empty
    refuses 3 "empty" status empty
    refuses 3 "absent" status --json absent
    refuses 3 "empty" scrub empty
    refuses 3 "empty" check empty
    refuses 1 "empty" rebuild empty new
    refuses 1 "empty" extract --to out empty
    refuses 1 "no ccodefs volume is mounted there" unmount mnt
    refuses 1 "no ccodefs volume is mounted there" unmount .
}
