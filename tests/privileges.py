"""Changes privileged files in a directory, in every way and as everyone, and prints what is left."""

import ctypes
import itertools
import mmap
import os
import struct
import sys
from collections.abc import Callable
from contextlib import suppress

OWNER, OTHER, GROUP = 1001, 1002, 2001
CAPABILITIES = "security.capability"
CAP_FSETID = 4

# A user, a group and further groups.
CALLERS = {
    "root": (0, 0, []),
    "confined": (0, 0, []),
    "owner": (OWNER, OWNER, []),
    "member": (OTHER, OTHER, [GROUP]),
    "stranger": (OTHER, OTHER, []),
}

CHANGES: dict[str, Callable[[str, int], object]] = {
    "write": lambda _, fd: os.write(fd, b"x"),
    "fallocate": lambda _, fd: os.posix_fallocate(fd, 0, 9999),
    "copy": lambda _, fd: os.copy_file_range(fd, fd, 1, 0, 1),
    "map": lambda _, fd: mmap.mmap(fd, 1).write(b"x") and os.fsync(fd),
    "ftruncate": lambda _, fd: os.ftruncate(fd, 1),
    "open": lambda name, _: os.open(name, os.O_WRONLY | os.O_TRUNC),
    "chgrp": lambda name, _: os.chown(name, -1, os.getgid()),
    "chown-nothing": lambda name, _: os.chown(name, -1, -1),
    "utime": lambda name, _: os.utime(name),
}

MODES = ("666", "2666", "2676", "4666", "6666", "6777")

# The kernel sends the same calls for chown(-1, -1) as before a write; see docs/filesystem.md.
FILES = [
    (change, mode, kind)
    for change, mode, kind in itertools.product(CHANGES, MODES, ("plain", "capable"))
    if change != "chown-nothing" or mode == "666" or kind == "plain"
]


def make(name: str, mode: str, kind: str) -> None:
    with open(name, "wb") as file:
        file.write(b"The kernel now knows that this file has no privileges.")
    os.chown(name, OWNER, GROUP)
    os.chmod(name, int(mode, 8))
    if kind == "capable":
        os.setxattr(name, CAPABILITIES, struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0))


def become(caller: str) -> None:
    user, group, groups = CALLERS[caller]
    os.setgroups(groups)
    os.setgid(group)
    os.setuid(user)
    if caller == "confined":
        header, sets = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        libc = ctypes.CDLL(None)
        assert libc.capget(header, sets) == 0
        sets[0] &= ~(1 << CAP_FSETID)
        assert libc.capset(header, sets) == 0


def exercise(caller: str) -> None:
    names = {" ".join((caller, *file)): file for file in FILES}
    for name, (_, mode, kind) in names.items():
        make(name, mode, kind)
    if os.fork() == 0:
        become(caller)
        for name, (change, _, _) in names.items():
            with suppress(PermissionError):
                CHANGES[change](name, os.open(name, os.O_RDWR))
        os._exit(0)
    assert os.wait()[1] == 0
    for name in names:
        kind = "capable" if CAPABILITIES in os.listxattr(name) else "plain"
        print(f"{name}: {os.stat(name).st_mode & 0o7777:o} {kind}", flush=True)


os.chdir(sys.argv[1])
for each in CALLERS:
    exercise(each)
