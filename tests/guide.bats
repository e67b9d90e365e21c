#!/usr/bin/env bats
# The commands of the guide and the README, run as they stand there.

load root
export SANDBOX_SIZE=512m

TOP=$BATS_TEST_DIRNAME/..

setup() {
    sandbox_enter memory
    install_helpers
    ln -s /ccodefs root/sbin/ccodefs
    mkdir -p root/{srv/pool,backup,var/tmp}
}

type_in() {
    PATH=/sbin:/usr/bin:/bin:$PATH in_root bash -c "$1"
}

# commands [HEADING]: the lines of the guide's sh blocks, or of those under one heading.
commands() {
    awk -v wanted="${1:-}" '/^```/ { inside = /sh$/; next }
        /^#+ / { sub(/^#+ /, ""); heading = $0 }
        inside && (wanted == "" || heading == wanted) { print wanted == "" ? heading : $0 }' \
        "$TOP/docs/guide.md"
}

# follow HEADING STATUS...: runs its commands, which end with these. A - leaves one out.
follow() {
    local lines line
    mapfile -t lines < <(commands "$1")
    shift
    expect_equal "${#lines[@]}" $#
    for line in "${lines[@]}"; do
        echo "$line"
        [[ $1 == - ]] || run "-$1" type_in "$line"
        shift
    done
}

# paths_are PATH...: and the volume is healthy, and holds the tree.
paths_are() {
    expect_equal "$(rooted status --json /srv/pool | jq -r '.state, .backends[].path' | xargs)" \
        "healthy $*"
    same_tree tree root/srv/pool/tree
}

@test "the README's example prints what it shows" {
    local disk=0 size line
    for size in 4 4 8 8 12 12 12; do
        tmpfs_disks "${size}000000000000" "root/disk$((disk++))"
    done
    # shellcheck disable=SC2016
    sed -n '/^```console/,/^```$/{/^```/d;p}' "$TOP/README.md" >shown
    while read -r line; do
        echo "# $line"
        type_in "$line" </dev/null
    done < <(sed -n 's/^# //p' shown) >printed
    grep -x intact printed
    diff shown printed
}

@test "the guide leads from five disks through failures and growth to another machine" {
    local disk
    tmpfs_disks 64m root/disk{0..7}
    follow "Making a volume" 0 0 0 0
    sample_tree tree
    cp -a tree root/srv/pool/
    umount --lazy root/disk1
    follow "Seeing how it is" 0 1
    expect_output "degraded, survives 1 more failure" "Next: ccodefs rebuild /srv/pool NEWDIR"
    follow "A disk that is dead" 0
    follow "A disk that still works" 0
    follow "Taking a disk out for a while" 0 -
    run -1 rooted status
    follow "Taking a disk out for a while" - 0
    paths_are /disk{0,5,2,6,4}/pool
    follow "Growing and shrinking" 0 0 0
    paths_are /disk{5,2,6,4,7}/pool
    follow "Shutting down" 0

    umount root/disk{0,3}
    for disk in 2 4 5 6 7; do
        tmpfs_disks 64m "root/media/bay$disk"
        cp -a "root/disk$disk/pool" "root/media/bay$disk"
        umount "root/disk$disk"
    done
    follow "Moving to another machine" 0 0
    paths_are /media/bay{5,2,6,4,7}/pool
}

@test "the guide upgrades a volume of format 1" {
    FORMAT=1 create_volume 4
    mv d? root/
    rooted mount /d{0..3} /srv/pool
    follow "Upgrading" 0
    expect_equal "$(rooted status --json /srv/pool | jq .format)" 2
}

@test "the guide rescues a volume whose metadata is damaged" {
    local file
    follow "Making a volume" 0 0 0 0
    sample_tree tree
    cp -a tree root/srv/pool/
    follow "Shutting down" 0
    # The checksum of the first page, in each copy.
    for file in root/disk?/pool/meta/000/000000; do
        dd if=/dev/zero of="$file" bs=8 seek=1536 count=1 conv=notrunc status=none
    done
    run -1 rooted mount name=pool /srv/pool
    follow "Rescue" 2 0 0 0 0
    same_tree tree root/backup/rescued/tree
    grep "the metadata was repaired" root/backup/losses
    paths_are /disk{0..4}/pool
}

@test "no block of commands in the guide goes untried" {
    diff <(commands | sort -u) <(grep -oP '^    follow "\K[^"]+' "$BATS_TEST_FILENAME" | sort -u)
}
