#!/usr/bin/env bats
# Bytes that change on a disk: one block, one stripe, or everything.

load failures

FILE=deep/file2000000

# unreadable_blocks FILE: lists the blocks below mnt/tree that give EIO; the rest must be right.
unreadable_blocks() {
    "$PYTHON" - "tree/$1" "mnt/tree/$1" <<'END'
import errno, os, sys

expected, actual = (os.open(path, os.O_RDONLY) for path in sys.argv[1:])
for offset in range(0, os.fstat(expected).st_size, 4096):
    try:
        if os.pread(actual, 4096, offset) != os.pread(expected, 4096, offset):
            print("wrong:", offset // 4096, end=" ")
    except OSError as error:
        print(offset // 4096 if error.errno == errno.EIO else error, end=" ")
END
}

# ruin truncate|zero|noise DIR...: every file, in place.
ruin() {
    local file
    while read -r file; do
        case $1 in
        truncate) truncate -s 0 "$file" ;;
        zero) fallocate --punch-hole --length "$(stat -c %s "$file")" "$file" ;;
        noise) shred --iterations=1 --exact "$file" ;;
        esac
    done < <(find "${@:2}" -type f)
}

# ruined_backends_are_lost HOW: one while the volume is mounted, and one while it is not.
ruined_backends_are_lost() {
    filled_volume 6
    unmount_volume
    ruin "$1" d1
    mount_volume
    backends_out '[1]'
    change_trees first
    # An idle daemon writes no label that could undo a part of the ruin.
    unmount_volume
    mount_volume
    ruin "$1" d4
    backends_out '[1,4]'
    reads_back
    change_trees second
    status_is '[.state, .redundancy, .damaged_files]' '["degraded",0,[]]'
    ccodefs rebuild mnt new1
    ccodefs rebuild --force mnt d4
    backend_is_now 1 new1
    proven_redundant
}

@test "a rotten block stays out of parity when its neighbours are overwritten" {
    local block
    filled_volume 6
    rot_block "mnt/tree/$FILE" $((100 * 4096))
    mount_volume
    for block in {89..99} {101..111}; do
        overwrite "$FILE" $((block * 4096)) 4096
    done
    unmount_volume
    mount_volume
    same_tree tree mnt/tree
    status_is .io.healed 1
    proven_redundant
}

@test "a rotten block or parity is healed before an overwrite relies on it" {
    local data parity
    filled_volume 6
    data=$(ccodefs locate --json "mnt/tree/$FILE" 400K)
    parity=$(ccodefs locate --json "mnt/tree/$FILE" 800K)
    unmount_volume
    rot_located "$data" .data
    rot_located "$parity" '.parity[]'
    mount_volume
    overwrite "$FILE" $((400 * 1024 + 1000)) 10
    overwrite "$FILE" 800K 4096
    proven_redundant
}

@test "scrub repairs parity that is rotten while all data is sound" {
    local location
    filled_volume 6
    location=$(ccodefs locate --json "mnt/tree/$FILE" 1M)
    unmount_volume
    rot_located "$location" '.parity[]'
    run -1 ccodefs check "${DIRS[@]}"
    mount_volume
    run -0 ccodefs scrub --json mnt
    expect_equal "$(output_field '[.repaired, .unrecoverable]')" '[2,0]'
    proven_redundant
}

@test "scrub repairs a block whose disk dropped the write along with its checksum" {
    local cell file
    filled_volume 6
    for cell in '.parity[0]' .data; do
        file=$(ccodefs locate --json "mnt/tree/$FILE" 1M | jq -r "$cell.file")
        unmount_volume
        cp "$file" old
        mount_volume
        overwrite "$FILE" 1M 4096
        unmount_volume
        dd if=old of="$file" bs=12288 skip=1 seek=1 conv=notrunc,sparse status=none
        run -0 ccodefs scrub --json d0
        expect_equal "$(output_field '[.repaired, .unrecoverable]')" '[1,0]'
        mount_volume
    done
    proven_redundant
}

@test "a stripe beyond repair costs only its lost blocks, until they are overwritten or deleted" {
    local first second
    filled_volume 6
    first=$(ccodefs locate --json "mnt/tree/$FILE" $((100 * 4096)))
    second=$(ccodefs locate --json mnt/tree/deep/file1048577 $((50 * 4096)))
    unmount_volume
    rot_located "$first" '.data, .parity[]'
    rot_located "$second" '.data, .parity[]'
    mount_volume
    expect_equal "$(unreadable_blocks "$FILE")" "100 "
    expect_equal "$(unreadable_blocks deep/file1048577)" "50 "
    run -2 ccodefs scrub --json mnt
    expect_equal "$(output_field '[.unrecoverable, (.damaged_files | sort)]')" \
        "[2,[\"/tree/deep/file1048577\",\"/tree/$FILE\"]]"

    overwrite "$FILE" $((100 * 4096)) 4096
    wait_until 30 status_is .damaged_files '["/tree/deep/file1048577"]'
    rm tree/deep/file1048577 mnt/tree/deep/file1048577
    wait_until 30 status_is .damaged_files '[]'
    ccodefs scrub mnt
    ccodefs status mnt
    proven_redundant
}

@test "a rebuild goes on past a stripe beyond repair, and names the file" {
    local lost block backend
    filled_volume 6
    backend=$(ccodefs locate --json "mnt/tree/$FILE" $((100 * 4096)) | jq .data.backend)
    lose_block "mnt/tree/$FILE" $((100 * 4096))
    rm -rf "d$backend"
    mount_volume
    run ccodefs rebuild mnt "d$backend"
    expect_output "rebuild: done" "/tree/$FILE"
    backends_out '[]'

    read -ra lost <<<"$(unreadable_blocks "$FILE")"
    [[ " ${lost[*]} " == *" 100 "* ]]
    for block in "${lost[@]}"; do
        ((block > 100 - 12 && block < 100 + 12))
        overwrite "$FILE" $((block * 4096)) 4096
    done
    ccodefs scrub mnt
    proven_redundant
}

@test "a backend whose files are all truncated is as good as lost, and no worse" {
    ruined_backends_are_lost truncate
}

@test "a backend whose files are all zeroed is as good as lost, and no worse" {
    ruined_backends_are_lost zero
}

@test "a backend whose files are all noise is as good as lost, and no worse" {
    ruined_backends_are_lost noise
}
