#!/bin/bash
# Pulls disks from a mounted volume, rebuilds it, heals a block and adds a disk, all in a temporary
# folder.
# Usage: examples/demo.sh [PROGRAM [TREE TREE]], where the trees are the data to copy.
set -euo pipefail

program=$(realpath "$(command -v "${1:-ccodefs}")")
first=$(realpath "${2:-/usr/include}")
second=$(realpath "${3:-/usr/share/doc}")
folder=$(mktemp -d "${TMPDIR:-/tmp}/ccodefs-demo.XXXXXX")

clean_up() {
    cd /
    ccodefs unmount "$folder/mnt" 2>/dev/null || true
    umount "$folder/small" 2>/dev/null || true
    rm -rf --one-file-system "$folder"
}

ccodefs() {
    "$program" "$@"
}

say() {
    printf '\n# %s\n' "$*"
}

show() {
    echo "\$ $*"
    "$@"
}

# A status of 1 says that redundancy is reduced, which is what we are after.
show_degraded() {
    show ccodefs status mnt || (($? == 1))
}

trap clean_up EXIT
cd "$folder"
mkdir mnt

say "Six directories stand in for six disks."
show ccodefs create d0 d1 d2 d3 d4 d5
show ccodefs mount d0 d1 d2 d3 d4 d5 mnt
show cp -a "$first" mnt/first
head -c 1M /dev/urandom >photo
show cp photo mnt/

say "Two of them go, while the volume is mounted."
show rm -rf d1
show mv d4 d4.pulled
show_degraded

say "It is still writable, and is rebuilt online."
show cp -a "$second" mnt/second
show ccodefs rebuild mnt new1 new4

say "A block rots on its disk. Reading it heals it."
show ccodefs locate mnt/photo 0 | tee location
read -r _ _ _ _ offset file < <(grep '^data' location)
show ccodefs unmount mnt
show dd if=/dev/urandom of="$file" bs=4096 count=1 seek="$offset" oflag=seek_bytes conv=notrunc \
    status=none
show ccodefs mount d0 mnt
show cmp photo mnt/photo
show ccodefs status mnt
show ccodefs unmount mnt

say "Two others go. Half of what is left was rebuilt."
show rm -rf d0 d2
show ccodefs mount new1 d3 new4 d5 mnt
show diff -r --no-dereference "$first" mnt/first
show diff -r --no-dereference "$second" mnt/second
show cmp photo mnt/photo

say "Four of the six original disks are gone, and every byte is still there."
show ccodefs rebuild mnt new0 new2

mkdir small
if mount -t tmpfs -o size=256m ccodefs-demo small 2>/dev/null; then
    say "A seventh disk joins, of another size: 256 MiB."
else
    say "A seventh disk joins. Only root could give it another size here; any size will do."
fi
show ccodefs add mnt small
show diff -r --no-dereference "$first" mnt/first
show ccodefs status mnt
show ccodefs unmount mnt
