"""For the Python in bats tests: system calls that it lacks, and short ways to state results."""

import ctypes
import errno
import os

libc = ctypes.CDLL(None, use_errno=True)

AT_FDCWD = -100
NOREPLACE, EXCHANGE, WHITEOUT = 1, 2, 4
KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE = 1, 2, 8, 16
MIB = 1 << 20


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def rename2(old, new, flags):
    checked(libc.renameat2(AT_FDCWD, os.fsencode(old), AT_FDCWD, os.fsencode(new), flags))


def fallocate(fd, mode, offset, size):
    checked(libc.fallocate64(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(size)))


def handle_of(path):
    handle = ctypes.create_string_buffer(bytes(ctypes.c_uint(128)), 136)
    mount = ctypes.c_int()
    checked(libc.name_to_handle_at(AT_FDCWD, os.fsencode(path), handle, ctypes.byref(mount), 0))
    return handle.raw


def open_handle(handle):
    return checked(libc.open_by_handle_at(os.open(".", os.O_RDONLY), handle, os.O_RDONLY))


def create(path, flags=0):
    return os.open(path, os.O_RDWR | os.O_CREAT | flags, 0o644)


def put(path, data):
    with open(path, "wb") as file:
        file.write(data)


def get(path):
    with open(path, "rb") as file:
        return file.read()


def same(actual, expected):
    assert actual == expected, f"expected {expected!r:.200}, got {actual!r:.200}"


def fails(name, function, *arguments):
    try:
        function(*arguments)
    except OSError as error:
        same(error.errno, getattr(errno, name))
    else:
        raise AssertionError(f"expected {name}")
