"""Ways to use up space, for space.bats. Any error but ENOSPC is a failure.

fill DIR             takes every last block of a disk, in files named foreign.*
files PREFIX KIB     writes files of that size until one does not fit, and prints how many did
scribble NAME COUNT  overwrites scattered blocks of mnt/NAME, and of ./NAME where that was
                     accepted; syncs only at the end, and prints how many were accepted
"""

import errno
import itertools
import os
import random
import subprocess
import sys
import tempfile

BLOCK = 4096


def fits(call, *arguments):
    try:
        call(*arguments)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        return False
    return True


def fill(top):
    # btrfs finds more room after each commit, until there is really none.
    file, _ = tempfile.mkstemp(prefix="foreign.", dir=top)
    size = -1
    while size < os.fstat(file).st_size:
        size = os.fstat(file).st_size
        for step in 16 << 20, 1 << 20, 64 << 10:
            while fits(os.posix_fallocate, file, os.fstat(file).st_size, step):
                pass
        while fits(os.pwrite, file, bytes(BLOCK), os.fstat(file).st_size):
            pass
        subprocess.run(["sync", "-f", top], check=True)


def write_file(path, data):
    with open(path, "wb") as file:
        file.write(data)


def files(prefix, kib):
    data = os.urandom(int(kib) << 10)
    for count in itertools.count():
        if not fits(write_file, f"{prefix}{count}", data):
            if os.path.exists(f"{prefix}{count}"):
                os.unlink(f"{prefix}{count}")
            print(count)
            return


def scribble(name, count):
    ours, theirs = os.open(name, os.O_RDWR), os.open(f"mnt/{name}", os.O_RDWR)
    accepted = 0
    for block in random.Random(count).sample(range(os.fstat(ours).st_size // BLOCK), int(count)):
        data = os.urandom(BLOCK)
        if fits(os.pwrite, theirs, data, block * BLOCK):
            os.pwrite(ours, data, block * BLOCK)
            accepted += 1
    os.fsync(theirs)
    print(accepted)


{"fill": fill, "files": files, "scribble": scribble}[sys.argv[1]](*sys.argv[2:])
