#!/usr/bin/env bats
# Repair never makes things worse (R13), and one damaged thing costs only itself.

load failures

DATA=data/000/000000 META=meta/000/000000 FILE=deep/file2000000
MARK=8192 TABLE=12288 TABLE_SIZE=196608

# flip_bit FILE OFFSET
flip_bit() {
    "$PYTHON" - "$1" "$2" <<'END'
import os, sys

file, offset = os.open(sys.argv[1], os.O_RDWR), int(sys.argv[2])
os.pwrite(file, bytes([os.pread(file, 1, offset)[0] ^ 2]), offset)
END
}

# newest_header FILE: the offset of the slot with the higher stamp.
newest_header() {
    local first second
    first=$(od -An -tu8 --endian=little -j 70 -N 8 "$1")
    second=$(od -An -tu8 --endian=little -j $((4096 + 70)) -N 8 "$1")
    echo $((second > first ? 4096 : 0))
}

# The cells of a segment file, without its headers, mark and checksums.
cells_of() {
    tail -c +$((TABLE + TABLE_SIZE + 1)) "$1" | cksum
}

# A volume whose files have been stamped twice, unmounted.
aged_volume() {
    filled_volume 6
    unmount_volume
    mount_volume
    change_trees later
    unmount_volume
}

two_leave() {
    mkdir -p away
    mv "$@" away/
}

all_return() {
    mv away/* .
}

is_whole() {
    unmount_volume
    ccodefs check "${DIRS[@]}"
    survives_without 2 3 tree mnt/tree
}

# With two backends gone, all still reads, before and after a scrub and a rebuild.
nothing_is_lost() {
    is_mounted || mount_volume
    reads_back
    run -1 ccodefs scrub --json mnt
    expect_equal "$(output_field .unrecoverable)" 0
    ccodefs rebuild mnt new0 new1
    backends_are new0 new1 d2 d3 d4 d5
    reads_back
    is_whole
}

# harm_head WAY FILE: in one of four ways, numbered from 2.
harm_head() {
    case $1 in
    2) flip_bit "$2" $(($(newest_header "$2") + 100)) ;;
    3) flip_bit "$2" "$MARK" ;;
    4) rot_cell "$2" "$(newest_header "$2")" ;;
    5) rot_cell "$2" "$MARK" ;;
    esac
}

# harm_heads FILE...: those of d2 to d5 each in another way, and two labels.
harm_heads() {
    local file way
    for file; do
        for way in 2 3 4 5; do harm_head "$way" "d$way/$file"; done
    done
    flip_bit d2/label.0 100
    flip_bit d3/label.1 3
}

@test "with two backends gone, a bad bit in a header, a mark or a label of a third costs no file" {
    local way
    aged_volume
    two_leave d0 d1
    harm_heads "$DATA"
    mkdir harmed
    mv d? harmed
    for way in 2 3 4 5; do
        rm -rf d? new?
        cp -a harmed/* .
        backends_are d{0..5}
        harm_head "$way" "d2/$META"
        nothing_is_lost
    done
}

@test "nor does it in format 1" {
    FORMAT=1 aged_volume
    two_leave d0 d1
    harm_heads "$DATA" "$META"
    nothing_is_lost
}

@test "a bad bit costs no file on a volume whose headers hold no marks" {
    local file
    tar -xf "$BATS_TEST_DIRNAME/fixtures/1/cyclic.tar.xz"
    backends_are d?
    ccodefs extract --to tree "${DIRS[@]}"
    two_leave d0 d1
    for file in "$DATA" "$META"; do
        flip_bit "d2/$file" $(($(newest_header "d2/$file") + 100))
    done
    mount_volume -o degraded
    run -1 ccodefs scrub --json mnt
    expect_equal "$(output_field '[.repaired, .unrecoverable]')" '[2,0]'
    unmount_volume
    ccodefs extract --to again "${DIRS[@]}"
    diff <(cd tree && find . -type f -size -9M -exec cksum {} + | sort) \
        <(cd again && find . -type f -size -9M -exec cksum {} + | sort)
}

@test "a rebuilt file's only header may rot" {
    aged_volume
    rm -rf d2
    ccodefs rebuild d0 d2
    two_leave d0 d1
    rot_cell "d2/$DATA" "$(newest_header "d2/$DATA")"
    nothing_is_lost
}

@test "with two backends gone, a mark that goes bad while mounted costs no file, however new" {
    aged_volume
    two_leave d0 d1
    mount_volume
    reads_back
    overwrite newest 0 1000000
    flip_bit "d2/$DATA" "$MARK"
    rot_cell "d3/$DATA" "$MARK"
    rot_cell "d2/$META" "$MARK"
    nothing_is_lost
}

@test "with two backends gone, a bad bit in a mark or a header costs nothing after a crash" {
    aged_volume
    mount_volume
    overwrite newest 0 1000000
    crash
    two_leave d0 d1
    flip_bit "d2/$DATA" $((MARK + 7))
    rot_cell "d3/$DATA" "$(newest_header "d3/$DATA")"
    nothing_is_lost
}

@test "bad bits in the headers of all current files do not make stale ones current" {
    local disk
    filled_volume 4
    unmount_volume
    two_leave d0 d1
    mount_volume -o degraded
    overwrite "$FILE" 100 30000
    unmount_volume
    all_return
    for disk in d2 d3; do flip_bit "$disk/$DATA" $(($(newest_header "$disk/$DATA") + 100)); done
    mount_volume
    reads_back
}

@test "a bad mark does not make a stale backend current on a crashed volume that is only read" {
    local disk
    aged_volume
    mount_volume
    overwrite apart 0 4000000
    disk=d$(ccodefs locate --json "mnt/tree/$FILE" 0 | jq .data.backend)
    unmount_volume
    two_leave "$disk"
    mount_volume
    overwrite "$FILE" 0 4096
    crash
    all_return
    mount_volume -o ro
    reads_back
    rot_cell "$disk/$DATA" "$MARK"
    reads_back
    reads_back
}

@test "an old file that is restored again while it catches up is not believed" {
    local file block
    large_volume
    file=$(ccodefs locate --json mnt/tree/large 0 | jq -r .data.file)
    unmount_volume
    cp "$file" backup
    mount_volume
    for ((block = 0; block < 10240; block += 384)); do overwrite large $((block * 4096)) 4096; done
    unmount_volume
    cp backup "$file"
    mount_volume -o repair_limit=1K
    rebuild_up_to 30
    dd if=backup of="$file" bs=1M conv=notrunc status=none
    ccodefs rebuild --limit 1G mnt
    becomes_healthy
    reads_back
}

@test "files that are away on three backends are as good as ever when they return" {
    local disk
    aged_volume
    for disk in d0 d2 d5; do mv "$disk/$DATA" "$disk.data"; done
    mount_volume
    run -2 ccodefs scrub mnt
    for disk in d0 d2 d5; do mv "$disk.data" "$disk/$DATA"; done
    ccodefs scrub mnt
    reads_back
    status_is .damaged_files '[]'
    is_whole
}

@test "cells that cannot be recomputed keep their bytes, and are never served" {
    local before
    aged_volume
    two_leave d0 d1
    dd if=/dev/zero of="d2/$DATA" bs="$TABLE" count=1 conv=notrunc status=none
    before=$(cells_of "d2/$DATA")
    mount_volume
    run -2 ccodefs scrub mnt
    run -1 cat "mnt/tree/$FILE"
    expect_equal "$(cells_of "d2/$DATA")" "$before"
    all_return
    becomes_healthy
    wait_until 30 status_is .damaged_files '[]'
    reads_back
    is_whole
}

@test "two backends that were away save a rotten block, though its neighbours have changed" {
    local location
    filled_volume 6
    location=$(ccodefs locate --json "mnt/tree/$FILE" $((100 * 4096)))
    unmount_volume
    rot_located "$location" .data
    # shellcheck disable=SC2046
    two_leave $(jq -r '"d\(.parity[].backend)"' <<<"$location")
    mount_volume
    overwrite "$FILE" $((76 * 4096)) 4096
    overwrite "$FILE" $((124 * 4096)) 4096
    run -2 ccodefs scrub mnt
    all_return
    becomes_healthy
    reads_back
    status_is .damaged_files '[]'
    is_whole
}

@test "a rebuild that lost a block leaves it on the old disks, which replace takes back" {
    local location old
    filled_volume 6
    location=$(ccodefs locate --json "mnt/tree/$FILE" $((100 * 4096)))
    mapfile -t old < <(jq '[.parity[].backend] | sort[]' <<<"$location")
    unmount_volume
    rot_located "$location" .data
    two_leave "d${old[0]}" "d${old[1]}"
    mount_volume
    run ccodefs rebuild mnt new0 new1
    expect_output "rebuild: done" "/tree/$FILE"
    all_return
    run ccodefs replace mnt new0 "d${old[0]}"
    expect_output "replace: done"
    run ccodefs replace mnt new1 "d${old[1]}"
    expect_output "replace: done"
    ccodefs scrub mnt
    reads_back
    is_whole
}

# A crashed volume whose last changes lie beside a rotten block, and two backends that could save it.
crash_beside_rot() {
    local location
    filled_volume 6
    location=$(ccodefs locate --json "mnt/tree/$FILE" $((100 * 4096)))
    overwrite "$FILE" $((76 * 4096)) 4096
    crash
    rot_located "$location" .data
    # shellcheck disable=SC2046
    two_leave $(jq -r '"d\(.parity[].backend)"' <<<"$location")
}

@test "recovery waits for the backends that have the only copy of a block" {
    local before
    crash_beside_rot
    before=$(fingerprint d?)
    run -1 mount_volume
    expect_output "without loss" "check --repair"
    expect_equal "$(fingerprint d?)" "$before"
    mount_volume -o ro
    cmp tree/deep/file70000 mnt/tree/deep/file70000
    unmount_volume
    all_return
    mount_volume
    reads_back
}

@test "recovery waits for journals that are away on three backends" {
    local disk
    aged_volume
    mount_volume
    overwrite "$FILE" 0 4096
    crash
    for disk in d0 d1 d2; do mv "$disk/journal" "$disk.journal"; done
    run -1 mount_volume
    expect_output "too many journals"
    for disk in d0 d1 d2; do mv "$disk.journal" "$disk/journal"; done
    mount_volume
    reads_back
}

# crash_and_hide SCRIPT: after a small synced write, hides the files that SCRIPT finds in its location.
crash_and_hide() {
    local location file
    aged_volume
    mount_volume
    location=$(ccodefs locate --json "mnt/tree/$FILE" 0)
    overwrite "$FILE" 0 100
    crash
    for file in $(jq -r "$1" <<<"$location"); do mv "$file" "$file.away"; done
}

# A refusal leaves all as it was, so a second attempt is refused too.
recovery_waits() {
    local file before
    before=$(fingerprint d?)
    run -1 mount_volume
    expect_output "without loss"
    expect_equal "$(fingerprint d?)" "$before"
    find d? -name '*.away' | while read -r file; do mv "$file" "${file%.away}"; done
    mount_volume
    reads_back
}

@test "recovery waits for a journal and the two files that could stand in for it" {
    crash_and_hide '"d\(.data.backend)/journal", .parity[].file'
    recovery_waits
}

@test "recovery waits for a segment whose files are all away" {
    crash_and_hide "range(6) | \"d\\(.)/$DATA\""
    recovery_waits
}

# Metadata

# A volume with enough names for many stripes of metadata, unmounted.
volume_of_many_files() {
    local i
    mkdir -p tree/many
    for ((i = 0; i < 1500; i++)); do echo "$i" >"tree/many/file$i"; done
    filled_volume 6
    unmount_volume
}

# rot_page CELL DIR...: their copies of a page of the database.
rot_page() {
    local disk
    for disk in "${@:2}"; do rot_cell "$disk/$META" $((TABLE + 8 * 65536 + 4096 * $1)); done
}

# rot_leaf TREE DIR: its copy of the middle leaf of a table or an index, wherever that lies.
rot_leaf() {
    local cells
    dd if="$2/$META" of=database bs=4096 skip=$(((TABLE + 8 * 65536) / 4096)) count=256 status=none
    mapfile -t cells < <(sqlite3 database \
        "SELECT pageno - 1 FROM dbstat WHERE name = '$1' AND pagetype = 'leaf' ORDER BY path")
    ((${#cells[@]} >= 3))
    rot_page "${cells[${#cells[@]} / 2]}" "$2"
}

# rot_wide DIR STRIPE ROW...: the same for format 1, with twelve pages to a stripe. Row 2 is parity.
rot_wide() {
    local row
    for row in "${@:3}"; do
        rot_cell "$1/$META" $((TABLE + TABLE_SIZE + 4096 * (row == 2 ? $2 : 8192 + 2 * $2 + row)))
    done
}

# try_many read|append: counts the files for which that works. The others must give EIO.
# What an append has acknowledged is noted in ./tree.
try_many() {
    timeout "$COMMAND_TIMEOUT" "$PYTHON" - "$1" <<'END'
import errno, os, sys

worked = 0
for name in (f"tree/many/file{i}" for i in range(0, 1500, 10)):
    try:
        if sys.argv[1] == "append":
            for path in f"mnt/{name}", name:
                os.write(file := os.open(path, os.O_WRONLY | os.O_APPEND | os.O_SYNC), b"more")
                os.close(file)
        else:
            assert open(f"mnt/{name}").read() == open(name).read()
        worked += 1
    except OSError as error:
        assert error.errno == errno.EIO
print(worked)
END
}

# lost_page_blocks_nothing HARM...: each is a command that loses a page once d0 and d1 are gone.
lost_page_blocks_nothing() {
    local harm readable least=150
    volume_of_many_files
    mkdir sound
    mv tree d? sound
    for harm; do
        rm -rf tree d? new?
        cp -a sound/{tree,d[2-5]} .
        backends_are d2 d3 d4 d5
        $harm
        mount_volume -o strictatime
        readable=$(try_many read)
        ((readable > least)) || least=$readable
        sync mnt
        (($(try_many append) > 0))
        run ccodefs rebuild mnt new0 new1
        expect_output "rebuild: done" "DATA LOST"
        backends_out '[]'
        unmount_volume
        status_is .damaged_files '["/"]' new0
        ccodefs mount new0 mnt
        (($(try_many read) > 0))
        unmount_volume
    done
    ((least < 150))
}

@test "a lost metadata page blocks no other file's commits, and no rebuild" {
    lost_page_blocks_nothing "rot_leaf "{inode,entry{,_name,_inode},extent{,_cell}}" d2"
}

@test "nor does a lost stripe of metadata in format 1" {
    FORMAT=1 lost_page_blocks_nothing "rot_wide "{"d3 3 1","d4 4 0","d5 5 1"}
}

# late_loss_blocks_no_commit HARM...
late_loss_blocks_no_commit() {
    local harm appended
    volume_of_many_files
    mount_volume
    expect_equal "$(try_many read)" 150
    ccodefs scrub mnt
    for harm; do $harm; done
    appended=$(try_many append)
    ((appended > 0 && appended < 150))
    sync mnt
    unmount_volume
    mount_volume
    (($(try_many read) > 0))
}

@test "metadata that is lost after it was read blocks no commit" {
    late_loss_blocks_no_commit "rot_page "{{36..41},{48..53}}" d0 d1 d2"
}

@test "metadata of format 1 that is lost after it was read blocks no commit" {
    FORMAT=1 late_loss_blocks_no_commit "rot_wide "d{0..2}" "{3,4}" 0 1 2"
}

# lost_index_blocks_nothing DIR: which is lost too.
lost_index_blocks_nothing() {
    rm -r "$1"
    mount_volume
    run ccodefs rebuild mnt "$1"
    expect_output "rebuild: done"
    run -2 ccodefs scrub mnt
    overwrite "$FILE" 0 10
    reads_back
}

@test "losing the index of unfinished deletions blocks no rebuild and no scrub" {
    aged_volume
    rot_page 4 d0 d1
    lost_index_blocks_nothing d2
}

@test "nor does losing that index in format 1" {
    FORMAT=1 aged_volume
    rot_wide d2 0 0
    rot_wide d3 0 2
    rot_wide d4 0 2
    lost_index_blocks_nothing d5
}

# Leaves a metadata page to be had only with d0 and d1. Without its checksum, a bad cell can be had
# only from files that are not outdated.
rot_only_copy() {
    if [[ ${FORMAT:-} == 1 ]]; then
        rot_wide d2 3 0 2
        flip_bit "d2/$META" $((TABLE + 8 * 9))
    else
        rot_page 40 d2
        flip_bit "d2/$META" $((TABLE + 8 * 40))
    fi
}

# without_only_copy COMMAND...: runs it while they are away.
without_only_copy() {
    two_leave d0 d1
    rot_only_copy
    mount_volume -o noatime
    "$@"
    unmount_volume
    all_return
    mount_volume
    becomes_healthy
    reads_back
    status_is .damaged_files '[]'
    is_whole
}

@test "a scrub without two backends leaves lost metadata for them to save" {
    volume_of_many_files
    without_only_copy run -2 ccodefs scrub mnt
}

@test "so does a scrub in format 1" {
    FORMAT=1 volume_of_many_files
    FORMAT=1 without_only_copy run -2 ccodefs scrub mnt
}

crash_with_unlinked_file() {
    local held
    volume_of_many_files
    mount_volume
    exec {held}>mnt/unlinked
    rm mnt/unlinked
    ccodefs scrub mnt
    kill -KILL "$(status_field .pid)"
    exec {held}>&-
    ccodefs unmount mnt 2>/dev/null || ! is_mounted mnt
}

@test "so does a deletion that a crash has left unfinished" {
    crash_with_unlinked_file
    without_only_copy true
}

@test "and it waits also when files that are away have been made anew" {
    local disk
    crash_with_unlinked_file
    for disk in d0 d1; do mv "$disk/$META" "$disk.meta"; done
    rot_only_copy
    mount_volume -o noatime
    run -2 ccodefs scrub mnt
    unmount_volume
    for disk in d0 d1; do mv "$disk.meta" "$disk/$META"; done
    mount_volume
    run ccodefs scrub mnt
    reads_back
    is_whole
}
