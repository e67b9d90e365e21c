#!/usr/bin/env bats
# Owners, permissions, times and extended attributes.

load semantics

@test "extended attributes work in every namespace, up to their limits" {
    require_root
    touch mnt/file
    in_python <<'EOF'
for space in ("user", "trusted", "security"):
    os.setxattr("file", space + ".name", space.encode() + b"\0\xff")
os.setxattr("file", "user.empty", b"")
os.setxattr("file", "user." + "n" * 250, b"v" * 65536)
fails("E2BIG", os.setxattr, "file", "user.large", b"v" * 65537)
fails("ERANGE", os.setxattr, "file", "user." + "n" * 251, b"")
fails("EOPNOTSUPP", os.setxattr, "file", "other.name", b"")
fails("EEXIST", os.setxattr, "file", "user.name", b"", os.XATTR_CREATE)
fails("ENODATA", os.setxattr, "file", "user.absent", b"", os.XATTR_REPLACE)
fails("ENODATA", os.removexattr, "file", "user.absent")
put("many", b"")
for i in range(256):
    os.setxattr("many", f"user.{i:0250}", b"")
fails("ENOSPC", os.setxattr, "many", "user.more", b"")
os.removexattr("many", f"user.{0:0250}")
EOF
    remount_degraded
    in_python <<'EOF'
for space in ("user", "trusted", "security"):
    same(os.getxattr("file", space + ".name"), space.encode() + b"\0\xff")
same(os.getxattr("file", "user.empty"), b"")
same(os.getxattr("file", "user." + "n" * 250), b"v" * 65536)
same(len(os.listxattr("many")), 255)
assert "trusted.name" in os.listxattr("file")
os.setuid(1001)
same(len(os.listxattr("file")), 4)
EOF
}

# Prints what becomes of ACLs and special bits in a directory.
exercise_permissions() (
    cd "$1" || return
    umask 077
    mkdir -m 777 shared plain
    setfacl -m d:u:1001:rwx,d:g:2002:r-x,d:o::r-x shared
    chgrp 2001 shared
    chmod g+s shared
    mkdir shared/sub
    touch shared/sub/file shared/chmod shared/basic shared/foreign plain/file
    mkfifo shared/fifo
    chmod 640 shared/chmod
    setfacl -b shared/basic
    setfacl -m u::rwx,g::rw,o::x plain/file
    chown 1001 shared/foreign
    chmod 2755 shared/foreign
    as_user 1001 1001 setfacl -m u:1002:r shared/foreign
    for name in written truncated opened given allocated root; do
        install -m 6777 /dev/null "plain/$name"
    done
    as_user 1001 1001 sh -c 'cd plain; echo >>written; truncate -s 9 truncated; : >opened'
    as_user 1001 1001 fallocate -l 9 plain/allocated
    chown 1002 plain/given
    echo >>plain/root
)

describe_permissions() (
    cd "$1" || return
    find shared plain | sort | xargs -I{} sh -c 'stat -c "%n %a %u %g" {}; getfacl -cn {}'
)

@test "ACLs are inherited, and special bits kept or cleared, as the kernel does it" {
    require_root
    mkdir -m 755 reference
    exercise_permissions reference
    exercise_permissions mnt
    diff <(describe_permissions reference) <(describe_permissions mnt)
    remount_degraded
    diff <(describe_permissions reference) <(describe_permissions mnt)
    stat_is '%a %g' mnt/shared/sub '2775 2001'
    stat_is %a mnt/plain/written 777
}

@test "each way of changing a file takes the set-id bits and capabilities that it does on ext4" {
    require_root
    mount_ext4 ext4 32M
    python3 -BS "$BATS_TEST_DIRNAME/privileges.py" ext4 >expected
    timeout "$COMMAND_TIMEOUT" python3 -BS "$BATS_TEST_DIRNAME/privileges.py" mnt >actual
    diff expected actual
    grep -qx 'stranger write 2666 plain: 666 plain' actual
    grep -qx 'root write 6777 capable: 6777 plain' actual
}

@test "modes, groups, ACLs and the sticky bit keep users apart" {
    require_root
    mkdir -m 1777 mnt/tmp
    as_user 1001 1001,2001 sh -c 'cd mnt/tmp; echo text >file; chgrp 2001 file; chmod 640 file'
    as_user 1002 1002,2001 cat mnt/tmp/file
    run ! as_user 1002 1002,2001 truncate -s 0 mnt/tmp/file
    run ! as_user 1003 1003 cat mnt/tmp/file
    as_user 1001 1001 setfacl -m u:1003:r mnt/tmp/file
    as_user 1003 1003 cat mnt/tmp/file
    as_user 1001 1001 chmod g= mnt/tmp/file
    run ! as_user 1003 1003 cat mnt/tmp/file
    run ! as_user 1002 1002,2001 rm -f mnt/tmp/file
    run ! as_user 1002 1002 touch mnt/outside
    as_user 1001 1001 rm mnt/tmp/file
    install -m 4755 -o 1001 "$(type -P id)" mnt/id
    expect_equal "$(as_user 1002 1002 mnt/id -u)" 1001
}

@test "times before 1970 and after 2038 keep their nanoseconds" {
    touch -d '1901-01-01 00:00:00.000000001 UTC' mnt/old
    touch -d '2999-12-31 23:59:59.999999999 UTC' mnt/new
    remount_degraded
    TZ=UTC stat_is %y mnt/old '1901-01-01 00:00:00.000000001 +0000'
    TZ=UTC stat_is %x mnt/new '2999-12-31 23:59:59.999999999 +0000'
}

@test "every write that follows a look at the times changes them" {
    in_python <<'EOF'
fd = create("file")
times = []
for i in range(200):
    os.pwrite(fd, b"x", 0)
    times.append(os.fstat(fd).st_mtime_ns)
same(sorted(set(times)), times)
EOF
}

@test "access times are relative by default, even for cached files, and noatime stops them" {
    in_python <<'EOF'
put("file", b"x" * 8192)
written = os.stat("file").st_atime_ns
get("file")
first = os.stat("file").st_atime_ns
assert first > written
os.read(os.open("file", os.O_RDONLY | os.O_DIRECT), 4096)
same(os.stat("file").st_atime_ns, first)
os.utime("file", (1, 0))
get("file")
assert os.stat("file").st_atime_ns > first
os.utime("file", (1, 2))
EOF
    unmount_volume
    mount_volume
    : <mnt/file
    stat_is %X mnt/file 1
    unmount_volume
    mount_volume -o noatime
    cat mnt/file >/dev/null
    stat_is %X mnt/file 1
}

# How many have been read and written on the disk under a directory.
disk_sectors() {
    sync -f "$1"
    awk '{ print $3 + $7 }' "/sys/dev/block/$(stat -c %Hd:%Ld "$1")/stat"
}

# Waits longer than a lone change waits for its commit.
reading_wakes_no_disk() {
    local before
    sleep 1.2
    sync -f host
    find host -type f -size +1M -exec dd if={} iflag=nocache,noatime count=0 status=none \;
    before=$(disk_sectors host)
    cmp mnt/file copy && ls -l mnt && ccodefs status mnt && sleep 3.2 &&
        expect_equal "$(disk_sectors host)" "$before"
}

@test "reading what is cached, and status, wake no disk; the access time is stored later" {
    local accessed
    require_root
    random_file mnt/file 1M
    touch -a -d @1000 mnt/file
    unmount_volume
    mount_ext4 host 512M
    mv "${DIRS[@]}" host
    DIRS=("${DIRS[@]/#/host/}")
    mount_volume -o strictatime
    dd if=mnt/file of=copy iflag=noatime status=none
    # The work that follows a mount may not be over the first time.
    wait_until 20 reading_wakes_no_disk
    accessed=$(stat -c %x mnt/file)
    (($(stat -c %X mnt/file) > 1000))
    remount_degraded
    stat_is %x mnt/file "$accessed"
}

@test "a birth time outlasts changes, and is shown where the kernel can" {
    local before born=0
    before=$(date +%s)
    touch -d @1000 mnt/file
    if linux_has 6.6; then
        born=$(stat -c %W mnt/file)
        ((born >= before && born <= $(date +%s)))
    fi
    mkfifo -m 640 mnt/pipe
    touch -a -d @2000.5 mnt/file
    echo text >mnt/other
    remount_degraded
    stat_is '%W %Y' mnt/file "$born 1000"
    # Asking for the birth time takes another way, which must tell the rest alike.
    local rest='%i %f %h %u %g %s %b %o %x %y %z' plain path
    for path in mnt/{.,pipe,file,other}; do
        plain=$(stat --cached=never -c "$rest" "$path")
        expect_equal "$(stat --cached=never -c "$rest|%W" "$path" | cut -d'|' -f1)" "$plain"
    done
}
