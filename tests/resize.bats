#!/usr/bin/env bats
# Adding and removing disks, rebalancing, and upgrading.

load resize

# holds_what_a_new_one_would SIZE...: once it is filled up.
holds_what_a_new_one_would() {
    local size fresh=()
    for size; do
        fresh+=("fresh${#fresh[@]}")
        tmpfs_disks "${size}M" "${fresh[-1]}"
    done
    ccodefs create "${fresh[@]}"
    fill_volume more
    size=$(status_field '.capacity.available / 1048576 | floor' fresh0)
    (($(df_mib used) * 100 >= size * 95))
}

lies_in_order() {
    local offset
    for offset in 0 512K 1M 1536K; do
        ccodefs locate --json "$1" "$offset" | jq .data.offset
    done | sort -nc
}

@test "a disk is added to a mounted volume that is full" {
    volume_on 48 48 48 48
    fill_volume all
    tmpfs_disks 64M new
    run -0 ccodefs add mnt new
    expect_output "add: done" "healthy"
    status_is '[.code.length, .rebalance_unfinished, .backends[4].path]' "[5,false,\"$PWD/new\"]"
    status_is .pid "$(status_field .pid)" new
    grep "rebalance done" log
    holds_what_a_new_one_would 48 48 48 48 64

    # The old list of paths finds it.
    unmount_volume
    mount_volume
    backends_out '[]'
    backends_gain new
    is_sound 0 1 2 4
}

@test "several disks are added to an unmounted volume that is full" {
    volume_on 48 48 48
    fill_volume all
    unmount_volume
    tmpfs_disks 64M large larger
    tmpfs_disks 32M small
    ccodefs add d2 large small larger
    backends_gain large small larger
    mount_volume
    holds_what_a_new_one_would 48 48 48 64 32 64
    is_sound 0 1 3 5
}

@test "add and remove name what is wrong, and change nothing" {
    volume_on 24 24 24
    tmpfs_disks 24M new used
    touch used/file
    run -64 ccodefs add mnt
    run -64 ccodefs remove mnt
    run -1 ccodefs add mnt new used
    expect_output "used: is not empty"
    run -1 ccodefs add mnt d1
    expect_output "is already backend 1"
    run -1 ccodefs add mnt mnt/inside
    expect_output "cannot lie under the mount point"
    run -1 ccodefs remove mnt new
    expect_output "is not a backend of this volume"
    run -1 ccodefs remove mnt d1
    expect_output "a volume needs 3"
    status_is '[.backends[].leaving]' '[false,false,false]'
    expect_equal "$(ls new)" ""
}

@test "what root adds to a user's volume is the user's, who may not add meanwhile" {
    mkdir -m 777 home
    as_user 1234 create home/d{0..2}
    ccodefs mount home/d0 mnt
    run -1 as_user 1234 add home/d0 home/theirs
    expect_output "only root may"
    run -1 as_user 1234 remove home/d0 home/d1
    expect_output "only root may"
    ccodefs add mnt home/new
    random_file mnt/file 1M
    unmount_volume
    expect_equal "$(find home/new -printf '%U\n' | sort -u)" 1234
    as_user 1234 check home/new
}

@test "a full volume of format 1 stays so until it is upgraded, and can then grow" {
    local data
    old_volume 32
    fill_volume all
    tmpfs_disks 48M new
    run -1 ccodefs add mnt new
    expect_output "ccodefs upgrade"
    run -1 ccodefs remove mnt d0
    expect_output "ccodefs upgrade"
    unmount_volume
    status_is .format 1 d0
    data=$(fingerprint d?/data)
    run -0 ccodefs upgrade d3
    expect_output "upgraded to format 2"
    expect_equal "$(fingerprint d?/data)" "$data"
    ccodefs add d3 new
    backends_gain new
    mount_volume
    holds_what_a_new_one_would 32 32 32 32 32 32 48
    is_sound 0 6
}

@test "a mounted volume is upgraded, once" {
    old_volume 32
    ccodefs rebalance mnt
    status_is .format 1
    ccodefs upgrade mnt
    ccodefs status --prometheus mnt | grep -x 'ccodefs_format{.*} 2'
    run -0 ccodefs upgrade mnt
    expect_output "nothing to do"
    ccodefs remove mnt d1
    backends_are d0 d2 d3 d4 d5
    is_sound 0 1
}

@test "the working backend that names the volume is removed, and its index stays vacant" {
    local form
    volume_on 48 48 48 48 48
    store large 16
    unmount_volume
    ccodefs remove --background --limit 16M d0 d0
    wait_until 10 is_midway remove d0
    status_is '[.redundancy, .backends[0].leaving]' '[2,true]' d3
    wait_until 30 status_is '[.pid, .backends[].index]' '[null,1,2,3,4]' d3
    expect_equal "$(ls d0)" ""
    backends_are d1 d2 d3 d4
    mount_volume
    run -0 ccodefs remove mnt d2/
    status_is '[.code.length, .backends[].index]' '[3,1,3,4]'
    for form in "" --json --prometheus; do
        run -0 ccodefs status $form mnt
        [[ $output != *"$PWD/d0"* && $output != *"$PWD/d2"* ]]
    done
    ccodefs add mnt d2
    status_is '[.backends[].index]' '[0,1,3,4]'
    is_sound 0 1 2 3
}

@test "a dead backend is removed, which brings both parities back and uses no spare" {
    volume_on 48 48 48 48 48
    store large 16
    unmount_volume
    tmpfs_disks 48M spare
    umount d1
    rmdir d1
    mount_logging -o spare="$PWD/spare,spare_delay=1"
    ccodefs remove --background --limit 1K mnt "$(status_field '.backends[1].path')"
    status_is .next "wait, and watch with: ccodefs remove --progress mnt"
    sleep 2.5
    ccodefs remove mnt d1
    status_is '[.state, .redundancy, .backends[].index]' '["healthy",2,0,2,3,4]'
    expect_equal "$(ls spare)" ""
    run -1 grep "is back" log
    backends_are d0 d2 d3 d4
    is_sound 0 1 2 3
}

@test "a disk that gives I/O errors is removed, mounted or not" {
    ext4_disks 48M d{0..4}
    backends_are d{0..4}/pool
    ccodefs create "${DIRS[@]}"
    mount_volume
    sample_tree tree
    cp -a tree mnt/
    sync mnt
    switch_off d0
    overwrite deep/file2000000 0 100000
    ccodefs remove mnt d0/pool
    unmount_volume
    switch_off d1
    ccodefs remove d4/pool d1/pool
    status_is '[.state, .redundancy, .backends[].index]' '["healthy",2,2,3,4]' d4/pool
    backends_are d{2..4}/pool
    is_sound 0 1
}

@test "a removal that does not fit says by how much and changes nothing; adding makes room" {
    local before
    volume_on 32 32 32 32
    store large 36
    unmount_volume
    before=$(fingerprint d?/data)
    run -1 ccodefs remove d0 d3
    [[ $output =~ would\ not\ fit.*by\ ([0-9]+)\ MiB ]]
    ((BASH_REMATCH[1] >= 10 && BASH_REMATCH[1] <= 22))
    expect_equal "$(fingerprint d?/data)" "$before"
    status_is '[.backends[].leaving] | unique' '[false]' d0

    rm -r d3/*
    tmpfs_disks 32M new
    run -0 ccodefs add d0 new
    expect_output "the rebalance waits"
    ccodefs remove d0 d3
    status_is '[.state, .rebalance_unfinished]' '["healthy",false]' d0
    backend_is_now 3 new
    is_sound 0 1
}

@test "rebalance widens stripes, keeps what files are, and then has nothing to do" {
    local before top
    volume_on 48 48 48 48 48
    sync mnt
    run -1 dd if=/dev/zero of=d4/foreign bs=1M
    store narrow 8
    for top in tree mnt/tree; do
        fallocate -l 8M "$top/reserved"
        fallocate -p -o 2M -l 2M "$top/narrow"
    done
    expect_equal "$(width_at mnt/tree/narrow 7)" 4
    before=$(find mnt/tree -printf '%p %i %s %b %A@ %T@ %C@\n')
    rm d4/foreign
    ccodefs rebalance mnt
    expect_equal "$(width_at mnt/tree/narrow 7)" 5
    unmount_volume
    run -0 ccodefs rebalance d0
    expect_output "nothing to do"
    mount_volume -o noatime
    expect_equal "$(find mnt/tree -printf '%p %i %s %b %A@ %T@ %C@\n')" "$before"
    run -1 ccodefs locate mnt/tree/narrow 3M
    expect_output "in a hole"
    fill_volume all
    random_file tree/reserved 8M
    dd if=tree/reserved of=mnt/tree/reserved bs=1M conv=notrunc,fsync
    is_sound 0 1
}

@test "rebalance packs half-empty stripes" {
    local before
    volume_on 48 48 48 48 48 48
    head -c 16M /dev/urandom | split -b 16K -a 4 -d - tree/part
    cp tree/part* mnt/tree/
    sync mnt
    rm {,mnt/}tree/part*[02468]
    unmount_volume
    before=$(du -sk d5/data | cut -f1)
    ccodefs rebalance d0
    (($(du -sk d5/data | cut -f1) * 4 <= before * 3))
    is_sound 0 5
}

@test "rebalance joins a fragmented file" {
    local block
    volume_on 48 48 48 48
    random_file tree/scattered 2M
    for ((block = 63; block >= 0; block--)); do
        dd if=tree/scattered of=mnt/tree/scattered bs=32K skip=$block seek=$block count=1 \
            conv=notrunc,fsync status=none
    done
    run -1 lies_in_order mnt/tree/scattered
    ccodefs rebalance mnt
    lies_in_order mnt/tree/scattered
    run -0 ccodefs rebalance mnt
    expect_output "nothing to do"
    is_sound 0 1
}

@test "a move is limited, shown, cancelled, and resumed after a crash" {
    volume_on 48 48 48 48
    store large 24
    tmpfs_disks 48M new
    run -0 ccodefs add --background --limit 1K mnt new
    expect_output "add: started"
    backends_gain new
    wait_until 10 is_midway rebalance
    status_is '.jobs[] | select(.kind == "rebalance").limit' 1024
    ccodefs status --prometheus mnt | grep 'job_progress_ratio.*kind="rebalance"'
    ccodefs scrub --background mnt
    job_is scrub waiting
    run -0 ccodefs add --cancel mnt
    expect_output "rebalance: cancelled"
    status_is .rebalance_unfinished false

    ccodefs remove --background --limit 1K mnt d0
    wait_until 10 is_midway remove
    run -0 ccodefs status mnt
    expect_output "leaving   backend 0" "job       remove"
    unmount_volume
    run -0 ccodefs remove --cancel d1
    expect_output "remove: cancelled"
    status_is '[.backends[].leaving] | unique' '[false]' d1

    mount_volume
    ccodefs remove --background --limit 1K mnt d1
    wait_until 10 is_midway remove
    crash
    mount_volume
    wait_until 30 job_is remove "done"
    backends_are d0 d2 d3 new
    is_sound 0 1
}

@test "a rebalance that has to wait goes on once the absent backend has caught up" {
    volume_on 32 32 32 32
    mkdir away
    mv d3/* away/
    tmpfs_disks 32M new
    run -0 ccodefs add mnt new
    expect_output "the rebalance waits"
    store meanwhile 1
    mv away/* d3/
    wait_until 30 job_is rebalance "done"
    expect_equal "$(width_at mnt/tree/deep/file2000000 1)" 5
    backends_gain new
    is_sound 0 1
}

@test "programs read and write while disks are added and removed" {
    volume_on 96 96 96 96
    store large 16
    tmpfs_disks 128M new
    start_writers
    writers_advance 20
    ccodefs add --limit 32M mnt new
    cmp tree/large mnt/tree/large
    ccodefs remove --limit 32M mnt d0
    writers_advance 20
    stop_writers
    reads_back
    backend_is_now 0 new
    is_sound 1 2
}
