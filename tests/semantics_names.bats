#!/usr/bin/env bats
# Names, directories and inodes.

load semantics

@test "names are any bytes up to 255, and link targets up to 4095" {
    in_python <<'EOF'
for name in (bytes(set(range(1, 256)) - {47}), b"x" * 255, b"'); DROP TABLE entry; --", b"1", b"01"):
    put(name, name)
fails("ENAMETOOLONG", put, "x" * 256, b"")
fails("ENAMETOOLONG", os.stat, "x" * 256)
os.mkdir("links")
os.symlink(b"\xff" * 4095, "links/long")
fails("ENAMETOOLONG", os.symlink, "y" * 4096, "links/longer")
EOF
    remount_degraded
    in_python <<'EOF'
names = set(os.listdir(b".")) - {b"links"}
same(len(names), 5)
for name in names:
    same(get(name), name)
same(os.readlink(b"links/long"), b"\xff" * 4095)
same(os.lstat("links/long").st_size, 4095)
EOF
}

@test "FIFOs, sockets and device nodes work and last" {
    require_root
    mkfifo mnt/fifo
    mknod mnt/zero c 1 5
    mknod mnt/disk b 4095 1048575
    in_python <<<'socket.socket(socket.AF_UNIX).bind("socket")'
    remount_degraded
    stat_is %F mnt/socket socket
    stat_is '%F %t %T' mnt/disk 'block special file fff fffff'
    cmp -n 100 mnt/zero /dev/zero
    echo through >mnt/fifo 3>&- &
    expect_equal "$(timeout 10 cat mnt/fifo)" through
}

@test "rename replaces, refuses, exchanges and leaves whiteouts as its flags say" {
    in_python <<'EOF'
os.makedirs("one/sub")
os.mkdir("two")
put("two/file", b"file")
put("other", b"other")
fails("EEXIST", rename2, "other", "two/file", NOREPLACE)
fails("ENOENT", rename2, "other", "absent", EXCHANGE)
fails("ENOTEMPTY", os.rename, "two", "one")
rename2("one/sub", "two/file", EXCHANGE)
rename2("other", "moved", WHITEOUT)
replaced = os.open("moved", os.O_RDONLY)
os.rename("one/sub", "moved")
same((os.read(replaced, 9), os.fstat(replaced).st_nlink), (b"other", 0))
EOF
    remount_degraded
    expect_equal "$(<mnt/moved)" file
    stat_is '%F %t %T' mnt/other 'character special file 0 0'
    stat_is %h mnt/one 2
    stat_is %h mnt/two 3
    stat_is %F mnt/two/file directory
}

@test "the listing of a moved directory shows its new parent" {
    in_python <<'EOF'
def listed_parent(path):
    entries = ctypes.create_string_buffer(4096)
    checked(libc.getdents64(fd := os.open(path, os.O_RDONLY), entries, 4096))
    same(libc.getdents64(fd, ctypes.create_string_buffer(4096), 4096), 0)
    same(entries.raw[24 + 19 : 24 + 22], b"..\0")
    return int.from_bytes(entries.raw[24:32], sys.byteorder)

def expect_parents(*paths):
    for path in paths:
        same(listed_parent(path), os.stat(os.path.dirname(path)).st_ino)

for path in ("one/a", "two/b", "three"):
    os.makedirs(path)
expect_parents("one/a", "two/b")
os.rename("one/a", "three/a")
expect_parents("three/a", "two/b")
rename2("three/a", "two/b", EXCHANGE)
expect_parents("three/a", "two/b")
EOF
}

@test "O_TMPFILE makes a file that can be named later, where the kernel can" {
    if ! linux_has 6.1; then
        in_python <<<'fails("EOPNOTSUPP", os.open, ".", os.O_TMPFILE | os.O_RDWR)'
        return
    fi
    in_python <<'EOF'
os.umask(0o027)
kept, dropped = (os.open(".", os.O_TMPFILE | os.O_RDWR, 0o666) for _ in range(2))
for fd in kept, dropped:
    os.write(fd, b"text")
    same((os.fstat(fd).st_nlink, os.listdir()), (0, []))
os.link(f"/proc/self/fd/{kept}", "named", src_dir_fd=kept, follow_symlinks=True)
EOF
    remount_degraded
    expect_equal "$(ls mnt) $(<mnt/named)" "named text"
    stat_is '%a %h' mnt/named '640 1'
}

@test "readdir neither skips nor repeats while the directory changes" {
    in_python <<'EOF'
stable = [f"stable{i}" for i in range(1000)]
for i, name in enumerate(stable):
    put(name, b"")
    put(f"doomed{i}", b"")
seen = []
for i, entry in enumerate(os.scandir(".")):
    seen.append(entry.name)
    if i < 1000:
        os.unlink(f"doomed{i * 7 % 1000}")
        put("new", b"")
        os.rename("new", stable[i * 3 % 1000] if i % 2 else f"added{i}")
same(len(seen), len(set(seen)))
same([name for name in seen if name.startswith("stable")], stable)
for entry in os.scandir("."):
    same(entry.inode(), os.stat(entry.name).st_ino)
EOF
}

@test "a file that is unlinked while open works, and is reclaimed after a crash" {
    local empty handle
    empty=$(backend_usage)
    exec {handle}<>mnt/file
    rm mnt/file
    head -c 40M /dev/zero >&"$handle"
    sync mnt
    expect_equal "$(stat -Lc '%h %s' "/dev/fd/$handle")" "0 $((40 << 20))"
    cmp -n 40M "/dev/fd/$handle" /dev/zero
    run ! usage_is_below $((empty + 40000))
    kill -KILL "$(status_field .pid)"
    exec {handle}>&-
    fusermount3 -uz mnt
    mount_volume
    wait_until 15 usage_is_below $((empty + 8000))
    remount_degraded
}

@test "inode numbers and file handles last across mounts, and are never reused" {
    require_root
    mkdir -p mnt/deep/er
    echo kept >mnt/deep/er/kept
    touch mnt/gone
    in_python <<'EOF'
for name in ("deep/er/kept", "deep/er", "gone"):
    put("../" + os.path.basename(name) + ".handle", handle_of(name))
EOF
    local kept gone
    kept=$(stat -c %i mnt/deep/er/kept) gone=$(stat -c %i mnt/gone)
    rm mnt/gone
    remount_degraded
    in_python <<'EOF'
same(os.read(open_handle(get("../kept.handle")), 9), b"kept\n")
same(os.readlink(f"/proc/self/fd/{open_handle(get('../er.handle'))}"), os.getcwd() + "/deep/er")
put("new", b"")
fails("ESTALE", open_handle, get("../gone.handle"))
EOF
    stat_is %i mnt/deep/er/kept "$kept"
    (($(stat -c %i mnt/new) > gone))
}

@test "deleting everything gives back the space of data and of metadata" {
    local empty
    empty=$(backend_usage)
    in_python <<'EOF'
for i in range(400):
    put(f"file{i}", b"x" * (i * 300))
    os.setxattr(f"file{i}", "user.big", b"y" * 60000)
EOF
    sync mnt
    run ! usage_is_below $((empty + 60000))
    rm mnt/file*
    wait_until 15 usage_is_below $((empty + 8000))
    remount_degraded
}
