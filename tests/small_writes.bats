#!/usr/bin/env bats
# What C-Codes are for: one block changes in place, with exactly two parity blocks.

load helpers
export SANDBOX_SIZE=256m

# block_at FILE OFFSET: its 4 KiB as numbers, one to a line.
block_at() {
    od -An -v -w8 -td8 -j "$2" -N 4096 "$1"
}

# The XOR of the same block in two files.
difference() {
    # shellcheck disable=SC2016 # A shell of its own runs the loop far faster than bats does.
    paste <(block_at "$1" "$3") <(block_at "$2" "$3") |
        bash -c 'while read -r a b; do echo $((a ^ b)); done'
}

# Lists "FILE OFFSET" for each block of the data zone, past a file's headers and mark, that
# differs from ./before by more than a checksum would.
rewritten_blocks() {
    local file
    for file in d*/data/*/*; do
        { cmp -l "before/$file" "$file" || true; } | awk -v file="$SANDBOX/$file" '
            $1 > 8192 + 16 { bytes[int(($1 - 1) / 4096)]++ }
            END { for (block in bytes) if (bytes[block] > 8) print file, block * 4096 }'
    done | sort
}

overwrite_changes_three_blocks() {
    local length=$1 block=5 cells location other file offset
    cells=$((length * (length / 2 - 1)))
    random_file old 2M
    create_volume "$length"
    mount_volume
    cp old mnt/file
    location=$(ccodefs locate --json mnt/file $((block * 4096)))
    expect_equal "$(jq '[.data, .parity[] | .backend] | unique | length' <<<"$location")" 3

    # Had the write read any neighbour in the stripe, it would have found it rotten.
    for ((other = 0; other < block + cells; other++)); do
        ((other == block)) || ccodefs locate --json mnt/file $((other * 4096))
    done >neighbours
    unmount_volume
    mkdir before
    rot_located "$(<neighbours)" .data
    cp -a "${DIRS[@]}" before/

    cp old new
    rot_cell new $((block * 4096))
    mount_volume
    dd if=new of=mnt/file bs=4096 count=1 skip=$block seek=$block conv=notrunc,fsync status=none
    expect_equal "$(ccodefs locate --json mnt/file $((block * 4096)))" "$location"
    status_is '[.io.healed, ([.backends[].errors[]] | add)]' '[0,0]'
    status_is '.io | .small_writes > 0 and .parity_updates <= 2 * .small_writes' true
    unmount_volume

    jq -r '.data, .parity[] | "\(.file) \(.offset)"' <<<"$location" >homes
    diff <(sort homes) <(rewritten_blocks)
    read -r file offset <homes
    cmp -n 4096 new "$file" $((block * 4096)) "$offset"
    difference old new $((block * 4096)) >old_xor_new
    while read -r file offset; do
        cmp old_xor_new <(difference "before/${file#"$SANDBOX/"}" "$file" "$offset")
    done <homes
}

@test "at length 4 an overwrite changes its block and two parities by old ^ new" {
    overwrite_changes_three_blocks 4
}

@test "at length 6 an overwrite changes its block and two parities by old ^ new" {
    overwrite_changes_three_blocks 6
}

@test "at length 8 an overwrite changes its block and two parities by old ^ new" {
    overwrite_changes_three_blocks 8
}

@test "at length 12 an overwrite changes its block and two parities by old ^ new" {
    overwrite_changes_three_blocks 12
}

@test "locate says why a place has no block" {
    filled_volume 4
    run -0 ccodefs locate mnt/tree/symlink 0
    expect_output "data " "parity " "$SANDBOX/d"
    run -1 ccodefs locate mnt/tree/deep/file4096 4096
    expect_output "past the end"
    run -1 ccodefs locate mnt/tree/deep/er/sparse 200K
    expect_output "in a hole"
    run -1 ccodefs locate mnt/tree 0
    expect_output "not a regular file"
    run -1 ccodefs locate tree/deep/file1 0
    expect_output "not on a mounted ccodefs volume"
    run -64 ccodefs locate mnt/tree/deep/file1 first
}
