#!/usr/bin/env bats
# Two losses, through real mounts, at many lengths and with many codes.

load helpers
export SANDBOX_SIZE=512m

loses_every_pair() {
    filled_volume "$1"
    random_file patch 5000
    sync mnt/tree/deep/file2000000
    dd if=patch of=tree/deep/file2000000 bs=1k seek=77 conv=notrunc status=none
    dd if=patch of=mnt/tree/deep/file2000000 bs=1k seek=77 conv=notrunc status=none
    unmount_volume
    every_pair_survives tree mnt/tree
}

# Pulls two backends from a mounted volume, writes, rebuilds, and loses two others.
loses_two_and_two() {
    local last=$(($1 - 1))
    mkdir tree
    random_file tree/stripes $(($1 * $1 * 4096))
    filled_volume "$@"
    status_is '[.code.length, (.backends | length)]' "[$1,$1]"
    sync mnt/tree/stripes
    rm -rf d1 "d$last"
    status_is .redundancy 0
    random_file tree/later 300000
    cp tree/later mnt/tree/
    unmount_volume
    mount_volume
    same_tree tree mnt/tree
    ccodefs rebuild mnt d1 "d$last"
    unmount_volume
    survives_without 0 $(($1 / 2)) tree mnt/tree
}

uses_code() {
    status_is .code.starter "$(ccodefs code show --json "$@" | jq -c .starter)" d0
}

@test "every pair of 4 backends can be lost" {
    loses_every_pair 4
}

@test "every pair of 6 backends can be lost" {
    loses_every_pair 6
}

@test "every pair of 8 backends can be lost" {
    loses_every_pair 8
}

@test "a volume of length 10 survives two losses" {
    loses_two_and_two 10
}

@test "a volume of length 14 survives two losses" {
    loses_two_and_two 14
}

@test "a volume of length 16 survives two losses" {
    loses_two_and_two 16
}

@test "a volume of length 44 survives two losses" {
    loses_two_and_two 44
}

@test "a volume of length 58 survives two losses, with 1,024 descriptors" {
    ulimit -n 1024
    loses_two_and_two 58
}

@test "a volume with a twin code survives two losses" {
    loses_two_and_two 10 --code a-twin
    uses_code 10 a-twin
    run ! uses_code 10 a
}

@test "a volume with a starter from a file survives two losses" {
    ccodefs code search --seed 7 12 >starter
    loses_two_and_two 12 --code @starter
    uses_code 12 @starter
    run ! uses_code 12 auto
}
