#!/usr/bin/env bats
# What regular files hold, and the ways to read and write it.

load semantics

@test "holes take no blocks, and SEEK_HOLE and SEEK_DATA find them in a file of 8 EiB" {
    in_python <<'EOF'
fd = create("sparse")
os.pwrite(fd, b"a", 5000)
os.pwrite(fd, b"b", 50 << 40)
os.pwrite(fd, b"c", (1 << 63) - 2)
fails("EINVAL", os.pwrite, fd, b"d", (1 << 63) - 1)
EOF
    remount_degraded
    in_python <<'EOF'
fd = create("sparse")
same((os.fstat(fd).st_size, os.fstat(fd).st_blocks), ((1 << 63) - 1, 24))
same(os.pread(fd, 3, (50 << 40) - 1), b"\0b\0")
same(os.lseek(fd, 0, os.SEEK_DATA), 4096)
same(os.lseek(fd, 4100, os.SEEK_HOLE), 8192)
same(os.lseek(fd, 8192, os.SEEK_DATA), 50 << 40)
os.ftruncate(fd, 1 << 40)
same(os.fstat(fd).st_blocks, 8)
fails("ENXIO", os.lseek, fd, 8192, os.SEEK_DATA)
fails("ENXIO", os.lseek, fd, 1 << 40, os.SEEK_HOLE)
EOF
}

@test "bytes that were cut off or deleted never show again" {
    in_python <<'EOF'
for i in range(600):
    put(f"old{i}", b"\xff" * 4096)
for i in range(0, 600, 2):
    os.unlink(f"old{i}")
for i in range(300):
    fd = create(f"new{i}")
    os.pwrite(fd, b"x", 100)
    os.ftruncate(fd, 4096)
    os.close(fd)
for name, grow in (("old1", lambda fd: os.ftruncate(fd, 9000)),
                   ("old3", lambda fd: os.pwrite(fd, b"\0", 8999)),
                   ("old5", lambda fd: fallocate(fd, 0, 8000, 1000))):
    os.truncate(name, 10)
    grow(create(name))
EOF
    remount_degraded
    in_python <<'EOF'
for i in range(300):
    same(get(f"new{i}"), bytes(100) + b"x" + bytes(3995))
for name in ("old1", "old3", "old5"):
    same(get(name), b"\xff" * 10 + bytes(8990))
EOF
}

@test "fallocate allocates, keeps the size, punches and zeroes" {
    in_python <<'EOF'
fd = create("file")
shape = lambda: (os.fstat(fd).st_size, os.fstat(fd).st_blocks * 512)
fallocate(fd, 0, 0, 20 * MIB)
same(shape(), (20 * MIB, 20 * MIB))
fallocate(fd, KEEP_SIZE, 0, 30 * MIB)
same(shape(), (20 * MIB, 30 * MIB))
os.pwrite(fd, b"x" * (4 * MIB), MIB)
fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 2 * MIB - 1, MIB + 2)
same(shape(), (20 * MIB, 29 * MIB))
fallocate(fd, ZERO_RANGE, 4 * MIB, 10)
os.ftruncate(fd, 10 * MIB)
same(shape(), (10 * MIB, 9 * MIB))
fails("EOPNOTSUPP", fallocate, fd, COLLAPSE_RANGE, 0, 4096)
fails("ENOSPC", fallocate, fd, 0, 0, 1 << 50)
same(shape(), (10 * MIB, 9 * MIB))
EOF
    remount_degraded
    in_python <<'EOF'
x = lambda count: b"x" * count
same(get("file"), bytes(MIB) + x(MIB - 1) + bytes(MIB + 2) + x(MIB - 1) + bytes(10) + x(MIB - 10)
     + bytes(5 * MIB))
EOF
}

@test "copy_file_range copies data and keeps holes" {
    in_python <<'EOF'
source, target = create("source"), create("target")
os.pwrite(source, os.urandom(3 * MIB), 0)
os.pwrite(source, b"end", 40 * MIB)
os.ftruncate(source, 50 * MIB)
os.pwrite(target, b"overwritten by a hole", 20 * MIB)
same(os.copy_file_range(source, target, 99 * MIB, 0, 0), 50 * MIB)
same(os.fstat(target).st_blocks, os.fstat(source).st_blocks)
EOF
    remount_degraded
    cmp mnt/source mnt/target
}

@test "shared mappings, O_DIRECT and plain I/O see each other's bytes" {
    in_python <<'EOF'
fd, direct = create("file"), create("file", os.O_DIRECT)
os.ftruncate(fd, 3 * 4096)
mapped, aligned = mmap.mmap(fd, 0), mmap.mmap(-1, 4096)
mapped[:6] = b"mapped"
os.preadv(direct, [aligned], 0)
same(aligned[:6], b"mapped")
aligned[:6] = b"direct"
os.pwrite(direct, aligned, 4096)
os.pwrite(fd, b"simple", 8192)
same((mapped[4096:4102], mapped[8192:8198]), (b"direct", b"simple"))
mapped[-4:] = b"last"
EOF
    remount_degraded
    expect_equal "$(tr -d '\0' <mnt/file)" mappeddirectsimplelast
}

@test "SIGTERM keeps what was written to a mapping that is still open" {
    PID=$(status_field .pid) in_python <<'EOF'
fd = create("file")
os.ftruncate(fd, 2000 * 4096)
mapped = mmap.mmap(fd, 0)
for page in range(0, 2000, 2):
    mapped[page * 4096] = ord("x")
mountpoint = os.getcwd()
os.kill(int(os.environ["PID"]), 15)
while mountpoint in get("/proc/self/mountinfo").decode():
    time.sleep(0.02)
EOF
    mount_volume
    expect_equal "$(tr -cd x <mnt/file | wc -c)" 1000
}

@test "what O_SYNC, msync and a directory's fsync acknowledge survives a killed daemon" {
    local way
    for way in 'os.write(create("a", os.O_SYNC), b"a")' \
        'put("b", b"?"); m = mmap.mmap(create("b"), 0); m[:] = b"b"; m.flush()' \
        'put("x", b"c"); os.rename("x", "c"); os.fsync(os.open(".", os.O_RDONLY))'; do
        in_python <<<"$way; os.kill($(status_field .pid), 9)"
        fusermount3 -uz mnt
        mount_volume
    done
    expect_equal "$(cat mnt/a mnt/b mnt/c)" abc
}

@test "the kernel reads ahead by 4 MiB" {
    require_root
    ls mnt
    expect_equal "$(<"/sys/class/bdi/$(mountpoint -d mnt)/read_ahead_kb")" 4096
}

@test "concurrent appenders never overwrite each other" {
    in_python <<'EOF'
for writer in range(4):
    if os.fork() == 0:
        fd = create("log", os.O_APPEND)
        for line in range(500):
            os.write(fd, b"%d %d\n" % (writer, line))
        os._exit(0)
for writer in range(4):
    same(os.wait()[1], 0)
EOF
    remount_degraded
    expect_equal "$(sort -u mnt/log | grep -cx '[0-3] [0-9]*')" 2000
}

@test "record locks and flock exclude other processes" {
    in_python <<'EOF'
fd = create("file")
fcntl.lockf(fd, fcntl.LOCK_EX, 10, 0)
fcntl.flock(fd, fcntl.LOCK_SH)
if os.fork() == 0:
    fd = create("file")
    fails("EAGAIN", fcntl.lockf, fd, fcntl.LOCK_EX | fcntl.LOCK_NB, 10, 5)
    fails("EAGAIN", fcntl.flock, fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    fcntl.lockf(fd, fcntl.LOCK_EX | fcntl.LOCK_NB, 10, 10)
    fcntl.flock(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
    os._exit(0)
same(os.wait()[1], 0)
EOF
}

@test "what passes by the kernel's cache is read back while others keep filling that cache" {
    in_python <<'EOF'
import ctypes.util, struct
aio = ctypes.CDLL(ctypes.util.find_library("aio"))
size, context = 65536, ctypes.c_void_p()
same(aio.io_setup(1, ctypes.byref(context)), 0)
put("file", bytes(size))
cached, direct, source = create("file"), create("file", os.O_DIRECT), create("source")
buffer = mmap.mmap(-1, size)

def write_asynchronously(data):
    buffer[:] = data
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer))
    block = ctypes.create_string_buffer(struct.pack("=16xHhIQQ24x", 1, 0, direct, address, size))
    event = (ctypes.c_int64 * 4)()
    same(aio.io_submit(context, ctypes.c_long(1), ctypes.byref(ctypes.pointer(block))), 1)
    same(aio.io_getevents(context, ctypes.c_long(1), ctypes.c_long(1), event, None), 1)
    same(event[2], size)

def reads_back(data):
    same(os.pread(cached, size, 0), data)

parent = os.getpid()
for reader in range(2):
    if os.fork() == 0:
        while os.getppid() == parent and not os.path.exists("stop"):
            os.pread(cached, size, 0)
        os._exit(0)
for round in range(300):
    write_asynchronously(data := os.urandom(size))
    reads_back(data)
    os.pwrite(source, data := os.urandom(size), 0)
    same(os.copy_file_range(source, cached, size, 0, 0), size)
    reads_back(data)
    fallocate(cached, KEEP_SIZE | (PUNCH_HOLE if round % 2 else ZERO_RANGE), 0, size)
    reads_back(bytes(size))
put("stop", b"")
same((os.wait()[1], os.wait()[1]), (0, 0))
EOF
}
