#!/usr/bin/env bats
# The main job, end to end: lose backends, keep working, rebuild, lose others.

load helpers
export SANDBOX_SIZE=1500m

# Creates, overwrites and deletes in each given tree alike, until ./stop exists.
churn() {
    local round tree
    for ((round = 0; round < 5000; round++)); do
        random_file chunk $((RANDOM * 8))
        for tree; do
            cp chunk "$tree/new$round"
            dd if=chunk of="$tree/large" bs=4096 count=3 seek=$((round * 7919 % 10000)) \
                conv=notrunc,fsync status=none
            rm -f "$tree/new$((round - 3))"
        done
        echo "$round" >>rounds
        [[ ! -e stop ]] || return 0
    done
}

@test "the demo pulls two backends, rebuilds, heals a block and loses two others" {
    sample_tree first
    sample_tree second
    TMPDIR=$SANDBOX run -0 timeout 100 "$BATS_TEST_DIRNAME/../examples/demo.sh" "$CCODEFS" \
        first second
    expect_output "mnt: degraded" "Next: ccodefs rebuild mnt NEWDIR1 NEWDIR2" "rebuild: done" \
        "healed    1 block" "every byte is still there" "add: done"
    ((EUID != 0)) || grep -E '^ +6 +online +256.0 MiB .*/small$' <<<"$output"
    expect_equal "$(find . -name 'ccodefs-demo.*')" ""
}

@test "backends that are removed, emptied or renamed while mounted cost no error" {
    local way
    for way in remove empty rename; do
        rm -rf d? ./*.pulled tree
        filled_volume 6
        unmount_volume
        mount_volume
        case $way in
        remove) rm -rf d1 d4 ;;
        empty) rm -rf d1/* d4/* ;;
        rename) mv d1 d1.pulled && mv d4 d4.pulled ;;
        esac
        status_is '[.state, .redundancy, [.backends[] | select(.state != "online").index]]' \
            '["degraded",0,[1,4]]'
        same_tree tree mnt/tree
        cp -a tree mnt/again
        unmount_volume
        mount_volume
        same_tree tree mnt/again
        unmount_volume
        [[ $way != empty ]] || expect_equal "$(find d1 d4 -mindepth 1)" ""
    done
}

@test "an idle volume notices a lost backend within two seconds" {
    create_volume 4
    ccodefs mount -f "${DIRS[@]}" mnt 2>log &
    wait_until 10 grep -q mounted log
    mv d2 d2.pulled
    sleep 2
    grep -F "backend 2 ($SANDBOX/d2) is missing" log
    unmount_volume
    wait $!
}

@test "with three backends gone, mount refuses and names them" {
    filled_volume 6
    unmount_volume
    mkdir away
    mv d0 d2 d5 away/
    run -1 mount_volume
    expect_output "$SANDBOX/d0" "$SANDBOX/d2" "$SANDBOX/d5"
    run ! is_mounted
    mv away/* .
    mount_volume
    status_is .state healthy
    same_tree tree mnt/tree
}

@test "after a rebuild under writes, two other backends can be lost" {
    local writer before
    large_volume
    rm -rf d1 d4
    churn tree mnt/tree 3>&- &
    writer=$!
    wait_until 10 test -s rounds
    before=$(wc -l <rounds)
    ccodefs rebuild --limit 20M mnt new1 new4
    (($(wc -l <rounds) > before + 3))
    touch stop
    wait "$writer"
    status_is '[.state, .backends[1].path, .backends[4].path]' \
        "[\"healthy\",\"$SANDBOX/new1\",\"$SANDBOX/new4\"]"
    unmount_volume
    backend_is_now 1 new1
    backend_is_now 4 new4
    ccodefs check "${DIRS[@]}"
    survives_without 0 2 tree mnt/tree
    survives_without 3 5 tree mnt/tree
}

@test "a large file takes at most 1.03 times N/(N-2) of its size, and gives it back" {
    local length empty full size=$((192 * 1024))
    random_file large "${size}K"
    for length in 4 6 8; do
        create_volume "$length"
        empty=$(du -skc "${DIRS[@]}" | awk 'END { print $1 }')
        mount_volume
        cp large mnt/
        unmount_volume
        full=$(du -skc "${DIRS[@]}" | awk 'END { print $1 }')
        echo "length $length: $empty KiB empty, $full KiB with $size KiB"
        (((full - empty) * (length - 2) * 100 <= size * length * 103))
        (((full - empty) * (length - 2) >= size * length * 9 / 10))
        mount_volume
        rm mnt/large
        unmount_volume
        (($(du -skc "${DIRS[@]}" | awk 'END { print $1 }') - empty < size / 20))
        rm -rf "${DIRS[@]}"
    done
}
