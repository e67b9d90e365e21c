#!/usr/bin/env bats
# Any number of disks, of any sizes: stripes are as wide as there are disks with room.

load resize

# Leaves data at the widths 5, 4 and 3, in the files wide, middle and narrow.
mixed_volume() {
    volume_on 16 24 48 48 48
    store wide 18
    store middle 18
    store narrow 12
    expect_equal "$(width_at mnt/tree/wide 0) $(width_at mnt/tree/middle 12)" "5 4"
    expect_equal "$(width_at mnt/tree/narrow 11)" 3
}

# overwrite_changes_two_parities FILE MIB: and nothing else but checksums.
overwrite_changes_two_parities() {
    local location file
    location=$(ccodefs locate --json "mnt/tree/$1" "$2M")
    rm -rf before
    mkdir before
    cp -a --parents d?/data before/
    overwrite "$1" $(($2 << 20)) 4096
    expect_equal "$(ccodefs locate --json "mnt/tree/$1" "$2M")" "$location"
    for file in d?/data/*/*; do
        { cmp -l "before/$file" "$file" || true; } | awk -v file="$SANDBOX/$file" '
            { bytes[int(($1 - 1) / 4096)]++ }
            END { for (block in bytes) if (bytes[block] > 2048) print file, block * 4096 }'
    done | sort >changed
    jq -r '.data, .parity[] | "\(.file) \(.offset)"' <<<"$location" | sort | diff - changed
}

@test "3, 5 and 7 disks survive the loss of two, and a small write changes two parity blocks" {
    local count
    for count in 3 5 7; do
        rm -rf d? tree
        filled_volume "$count"
        status_is '[.format, .code.length, (.backends | length)]' "[2,$count,$count]"
        overwrite_changes_two_parities deep/file2000000 1
        is_sound 0 1 1 $((count - 1))
    done
}

@test "create --dry-run tells the capacity and what cannot be used, and writes nothing" {
    local planned
    disks_of 64 64 64 256
    run -0 ccodefs create --dry-run d0 d1 d2 d3/new
    planned=$output
    [[ $planned =~ ^Capacity:\ ([0-9]+).*MiB\;\ ([0-9]+).*MiB\ cannot\ be\ used ]]
    expect_equal "$(find "${DIRS[@]}" -mindepth 1)" ""
    local capacity=${BASH_REMATCH[1]} unusable=${BASH_REMATCH[2]}
    run -0 ccodefs create d0 d1 d2 d3/new
    expect_output "$planned"
    within_5_percent "$capacity" "$(status_field '.capacity.available / 1048576 | floor' d0)"
    within_5_percent "$unusable" "$(status_field '.capacity.unusable / 1048576 | floor' d0)"
    within_5_percent "$unusable" 192
    run -1 ccodefs create --dry-run a b
    expect_output "from 3 to 60"
}

@test "49 directories use the code of 47" {
    run -0 ccodefs create --code auto e{1..49}
    expect_output "49 directories" "length 47"
    status_is '[.code.length, (.backends | length)]' '[47,49]' e49
}

@test "unequal disks hold nine tenths of their sum less the two largest, as df says" {
    local promised held
    volume_on 80 80 160 160 240 240
    promised=$(df_mib avail)
    fallocate -l 280M mnt/reserved
    store middle 4
    fallocate -l 100M mnt/more
    store narrow 4
    held=$((388 + $(fill_volume rest)))
    within_5_percent "$promised" "$held"
    (((held + 3) * 10 >= 480 * 9))
    is_sound
    every_pair_survives tree mnt/tree
}

@test "equal disks keep all file data at full width, to the very end" {
    local size
    volume_on 24 24 24 24 24 24
    size=$(fill_volume all)
    expect_equal "$(width_at mnt/all $((size - 1)))" 6
    expect_equal "$(echo d?/data/*)" "$(echo d{0..5}/data/000)"
}

@test "a disk that someone else fills does not stop the volume, even if it holds the database" {
    local disk
    volume_on 48 48 48 48 48
    for disk in 4 0; do
        sync mnt
        run -1 dd if=/dev/zero of="d$disk/foreign" bs=1M
        store "after$disk" 8
        mkdir {,mnt/}"tree/many$disk"
        touch {,mnt/}"tree/many$disk/"{1..500}
    done
    expect_equal "$(width_at mnt/tree/after4 7) $(width_at mnt/tree/after0 7)" "4 3"
    status_is '[.state, ([.backends[].errors[]] | add)]' '["healthy",0]'
    is_sound 1 2
}

@test "a small disk that is full is no alarm, and each width has its two parity blocks" {
    mixed_volume
    run -0 ccodefs status mnt
    [[ $output != *"no space"* && $output != *"is full"* ]]
    status_is '[.backends[].space_problem, .next] | unique' '[null]'
    run -1 grep -E 'warning|full' log
    overwrite_changes_two_parities wide 0
    overwrite_changes_two_parities middle 12
    overwrite_changes_two_parities narrow 11
}

@test "on mixed widths a rebuild writes what the backend held, and a smaller disk can replace one" {
    local held
    mixed_volume
    unmount_volume
    held=$(du -sk d0/data | cut -f1)
    rm -r d0/*
    tmpfs_disks 48M new
    tmpfs_disks 40M smaller
    ccodefs rebuild d1 new
    within_5_percent "$(du -sk new/data | cut -f1)" "$held"
    ccodefs replace d1 d4 smaller
    backends_are new d1 d2 d3 smaller
    is_sound 1 2 2 3
}

@test "on mixed widths a backend catches up, and a spare takes over" {
    mixed_volume
    unmount_volume
    ccodefs mount d0 d2 d3 d4 mnt
    overwrite wide 0 100000
    overwrite middle $((12 << 20)) 100000
    overwrite narrow $((11 << 20)) 100000
    unmount_volume
    tmpfs_disks 48M spare
    mount_logging -o spare="$PWD/spare,spare_delay=0"
    becomes_healthy
    rm -r d3/*
    wait_until 30 status_is '.backends[3] | [.path, .state]' "[\"$PWD/spare\",\"online\"]"
    backend_is_now 3 spare
    is_sound 2 4
}

@test "on mixed widths scrub, check, check --repair and extract do their work" {
    local places place file
    mixed_volume
    places=$(for place in "wide 0" "middle 12M" "narrow 11M"; do
        ccodefs locate --json "mnt/tree/${place% *}" "${place#* }"
    done)
    unmount_volume
    rot_located "$places" .data
    run -1 ccodefs check --json d0
    expect_equal "$(output_field '[.repairable, .unrecoverable]')" '[3,0]'
    run -0 ccodefs scrub --json d0
    expect_equal "$(output_field .repaired)" 3
    ccodefs extract --to out d0 d1 d4
    same_tree tree out/tree
    # The checksums of the first stripes of the database, in whichever zone it now is.
    for file in d?/meta/*/*; do
        dd if=/dev/zero of="$file" bs=16 seek=768 count=1 conv=notrunc
    done
    run ccodefs check --repair --json d0
    expect_equal "$(output_field .metadata_repaired)" true
    is_sound 2 3
}
