#!/usr/bin/env bats
# Backends that leave and come back, and files that come back from a backup.

load failures

# A mounted volume that has changed since ./old was copied from d2.
volume_with_old_copy() {
    filled_volume 6
    unmount_volume
    cp -a d2 old
    mount_volume
    change_trees later
    unmount_volume
    mount_volume
}

# Without d0 and d1, whatever d2 lacks cannot be had: refusal and EIO are right, old bytes are not.
serves_nothing_old() {
    local file
    ccodefs mount -o ro d2 d3 d4 d5 mnt || return 0
    for file in deep/file2000000 deep/file70000 deep/file4097; do
        run cmp "tree/$file" "mnt/tree/$file"
        ((status == 0)) || expect_output "Input/output error"
    done
    unmount_volume
}

# Ten megabytes: a new file, a long overwrite, and short ones all over the large file.
change_ten_megabytes() {
    local i
    overwrite "$1" 0 4000000
    overwrite large $((RANDOM * 30000)) 4000000
    for ((i = 0; i < 20; i++)); do
        overwrite large $((i * 50000000 + RANDOM * 1000)) 100000
    done
}

# bytes_written_by COMMAND...: what the mounted volume writes to its backends meanwhile.
bytes_written_by() {
    local before
    before=$(status_field .io.bytes_written)
    "$@" >&2 && becomes_healthy >&2 && echo $(($(status_field .io.bytes_written) - before))
}

@test "backends that return to a mounted volume undo no rename, deletion or overwrite" {
    filled_volume 6
    sync mnt
    mv d1 away1
    change_trees first
    mv d4 away4
    backends_out '[1,4]'
    change_trees second
    mv away1 d1
    mv away4 d4
    reads_back
    becomes_healthy
    reads_back
    proven_redundant
}

@test "a backend that returns between mounts undoes nothing, even if the mount names it alone" {
    filled_volume 6
    unmount_volume
    mv d0 away
    mount_volume
    change_trees later
    unmount_volume
    mv away d0
    status_is '.backends[0].state' stale d0
    ccodefs mount d0 mnt
    same_tree tree mnt/tree
    becomes_healthy
    proven_redundant
}

@test "after 10 MB of changes to 1 GiB, catching up writes under a tenth of what a rebuild does" {
    local i mounted unmounted full
    mkdir tree
    random_file piece $(((16 << 20) + 1))
    for ((i = 0; i < 64; i++)); do cat piece; done >tree/large
    filled_volume 6
    sync mnt
    # A checkpoint follows so large a commit at once, and the next commit waits for it.
    touch mnt
    sync mnt

    mv d1 away
    backends_out '[1]'
    change_ten_megabytes first
    mounted=$(bytes_written_by mv away d1)

    mv d2 away
    backends_out '[2]'
    change_ten_megabytes second
    unmount_volume
    mv away d2
    mount_volume
    becomes_healthy
    unmounted=$(status_field .io.bytes_written)

    rm -rf d3
    full=$(bytes_written_by ccodefs rebuild mnt d3)
    echo "# catch-up: $mounted bytes while mounted, $unmounted at a mount; rebuild: $full" >&3
    ((mounted > 10000000 / 4 && mounted * 10 < full))
    ((unmounted > 10000000 / 4 && unmounted * 10 < full))
    unmount_volume
    survives_without 0 5 tree mnt/tree
}

@test "a backend restored from an old copy is stale, is not believed, and catches up" {
    volume_with_old_copy
    unmount_volume
    rm -rf d2
    mv old d2
    status_is '.backends[2].state' stale d0
    run -1 ccodefs mount -o ro d2 d3 d4 d5 mnt
    expect_output "d2) is stale"
    mount_volume
    same_tree tree mnt/tree
    becomes_healthy
    proven_redundant
}

@test "a segment file restored from an old copy is stale, is not believed, and catches up" {
    local file
    volume_with_old_copy
    for file in data/000/000000 meta/000/000000; do
        unmount_volume
        cp "old/$file" "d2/$file"
        status_is '[.state, .backends[2].state]' '["degraded","stale"]' d0
        serves_nothing_old
        mount_volume
        same_tree tree mnt/tree
        wait_until 60 status_is '.jobs[0].state' "done"
        becomes_healthy
    done
    proven_redundant
}

@test "labels or a journal restored from an old copy bring nothing old back" {
    local files
    volume_with_old_copy
    for files in label.0 label.1 journal 'label.?'; do
        unmount_volume
        find old -name "$files" -exec cp {} d2/ \;
        serves_nothing_old
        mount_volume
        same_tree tree mnt/tree
        becomes_healthy
    done
    proven_redundant
}

@test "old files copied over a backend of a mounted volume are not believed" {
    volume_with_old_copy
    reads_back
    cp old/data/000/000000 d2/data/000/
    reads_back
    cp -a old/. d2/
    reads_back
    change_trees again
    becomes_healthy
    ccodefs scrub mnt
    proven_redundant
}

@test "three backends that vanish cost EIO and no hang, and nothing once they return" {
    filled_volume 6
    sync mnt
    mkdir away
    mv d0 d2 d5 away/
    status_is .state failed
    dd if=mnt/tree/deep/file2000000 iflag=nocache count=0 status=none
    run -1 timeout 20 cp mnt/tree/deep/file2000000 copy
    expect_output "Input/output error"
    run -1 timeout 20 dd if=/dev/zero of=mnt/refused count=1 conv=fsync
    expect_output "Input/output error"

    mv away/* .
    becomes_healthy
    reads_back
    status_is .damaged_files '[]'
    change_trees later
    proven_redundant
}

@test "what writers had synced before three backends vanished is there when they return" {
    local way
    filled_volume 6
    mkdir away
    for way in mounted unmounted; do
        start_writers
        writers_advance 100
        mv d1 d3 d4 away/
        writers_end_with 3
        if [[ $way == unmounted ]]; then
            run ccodefs unmount mnt
            run ! is_mounted
        fi
        mv away/* .
        [[ $way == mounted ]] || mount_volume
        becomes_healthy
        writers settle
    done
    proven_redundant
}
