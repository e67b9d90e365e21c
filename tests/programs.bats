#!/usr/bin/env bats
# Real programs. Each one's work is verified after a remount with two backends gone.

load semantics

SOURCES=$BATS_TEST_DIRNAME/..

# A tree with everything that an archiver can be asked to keep.
rich_tree() {
    sample_tree "$1"
    mkfifo "$1/fifo"
    setfacl -m u:1001:rw,d:g:2001:rx "$1/deep"
    truncate -s 1G "$1/huge"
    touch -d 1960-01-01 "$1/deep/file1"
    if ((EUID == 0)); then
        setfattr -n trusted.note -v kept "$1/deep/file0"
        mknod "$1/null" c 1 3
        chown 1001:2001 "$1/deep/file4096"
        chmod 6755 "$1/deep/file4096"
    fi
}

@test "git clones, repacks and finds nothing wrong" {
    export GIT_CONFIG_GLOBAL=/dev/null
    git init -q origin
    cp -r "$SOURCES/src" "$SOURCES/tests" origin
    git -C origin add .
    git -C origin -c user.name=test -c user.email=test@example.org commit -qm Start
    git clone -q --no-local origin mnt/clone
    git -C mnt/clone gc -q
    remount_degraded
    git -C mnt/clone fsck --full --strict
    expect_equal "$(git -C mnt/clone status --porcelain)" ""
    diff -r origin/src mnt/clone/src
}

@test "rsync -aHAXS finds nothing left to copy" {
    rich_tree tree
    truncate -s 20M tree/huge
    rsync -aHAXS tree mnt
    remount_degraded
    expect_equal "$(rsync -aHAXS --checksum --delete --itemize-changes --dry-run tree mnt)" ""
    stat_is %b mnt/tree/huge 0
}

@test "tar unpacks a tree and packs the same one again" {
    local pack=(--format=posix --sort=name --acls --xattrs --xattrs-include='*' --sparse
        '--pax-option=delete=atime,delete=ctime,exthdr.name=header' --sparse-version=0.0)
    rich_tree tree
    tar "${pack[@]}" -cf tree.tar tree
    tar --acls --xattrs --xattrs-include='*' -C mnt -xpf tree.tar 2>/dev/null
    remount_degraded
    tar "${pack[@]}" -C mnt -cf again.tar tree
    cmp tree.tar again.tar
}

@test "SQLite in WAL mode keeps every row of four concurrent writers" {
    local writer pids=()
    sqlite3 mnt/db 'PRAGMA journal_mode = WAL; CREATE TABLE t (writer, n, body)'
    for writer in 1 2 3 4; do
        seq -f "INSERT INTO t VALUES ($writer, %g, randomblob(3000));" 150 |
            sqlite3 -bail -cmd '.timeout 30000' -cmd 'PRAGMA synchronous = FULL' mnt/db 3>&- &
        pids+=($!)
    done
    for writer in "${pids[@]}"; do
        wait "$writer"
    done
    remount_degraded
    expect_equal "$(sqlite3 mnt/db 'PRAGMA integrity_check')" ok
    expect_equal "$(sqlite3 mnt/db 'SELECT count(*) FROM (SELECT DISTINCT writer, n FROM t)')" 600
}

@test "fio verifies buffered, direct and mapped random writes" {
    local jobs=(--directory=mnt --size=16m --rw=randwrite --verify=crc32c --verify_fatal=1
        --name=buffered --bsrange=512-256k --fsync=50 --fallocate=none
        --name=direct --bs=4k --direct=1 --ioengine=libaio --iodepth=8
        --name=mapped --bs=16k --ioengine=mmap)
    fio --output=fio.log "${jobs[@]}"
    remount_degraded
    fio --output=fio.log --verify_only "${jobs[@]}"
}

@test "an ext4 image on a loop device passes its own check" {
    require_root
    sample_tree tree
    truncate -s 128M mnt/image
    mkfs.ext4 -q mnt/image
    mkdir inner
    mount -o loop,discard mnt/image inner
    cp -a tree inner/kept
    cp -a tree inner/deleted
    sync -f inner
    rm -r inner/deleted
    umount inner
    remount_degraded
    e2fsck -fn mnt/image
    mount -o loop,ro mnt/image inner
    same_tree tree inner/kept
}

@test "a compiled program runs, and make finds it up to date" {
    mkdir mnt/build
    cp "$SOURCES"/src/code/*.[ch] "$SOURCES/include/ccode.h" mnt/build
    cat >mnt/build/main.c <<'EOF'
#include <ccode.h>
int main(void) { struct ccode *c; return ccode_new(6, "auto", &c, 0) || ccode_rows(c) != 3; }
EOF
    cat >mnt/build/Makefile <<'EOF'
CPPFLAGS = -I. -D_GNU_SOURCE
main: $(patsubst %.c,%.o,$(wildcard *.c))
EOF
    ln -s . mnt/build/code
    env -u MAKEFLAGS -u CFLAGS -u LDFLAGS make -sj2 -C mnt/build
    remount_degraded
    mnt/build/main
    env -u MAKEFLAGS make -qC mnt/build
}
