"""Threads that change a tree on a volume, and keep a plain mirror of what fsync acknowledged.

Usage: writers.py run|settle TREE MIRROR LOG

run     goes on until ./stop exists, adding a line to LOG for each step. A step is one atomic
        change and a sync, and follows from its writer and its number alone.
settle  after a crash: each writer's files must be as its last acknowledged step or the next one
        left them. Brings MIRROR and LOG up to date in the second case.

Exit status: 0 all is well, 2 wrong contents, 3 a system call failed.
"""

import os
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

WRITERS = 8
BLOCK = 4096
NAMES = ["a", "b", "c", "d"]
SIZES = [1, 3000, BLOCK, 20_000, 70_000, 300_000, 1_100_000]
# The writers take turns at the blocks of one file, so that they meet in the same stripes.
SHARED_BLOCKS = 16 * WRITERS


class WrongContents(Exception):
    pass


@contextmanager
def synced(path, flags):
    handle = os.open(path, flags, 0o644)
    try:
        yield handle
        os.fsync(handle)
    finally:
        os.close(handle)


def write(path, data, offset, flags=0):
    with synced(path, os.O_WRONLY | os.O_CREAT | flags) as handle:
        while data:
            done = os.pwrite(handle, data, offset)
            data, offset = data[done:], offset + done


def take_step(top, writer, number):
    dice = random.Random(number * WRITERS + writer)
    home = top / f"writer{writer}"
    name, other = (home / name for name in dice.sample(NAMES, 2))
    kind = dice.choice(["replace", "replace", "patch", "share", "truncate", "rename", "delete"])

    if kind == "share":
        block = dice.randrange(writer, SHARED_BLOCKS, WRITERS)
        write(top / "shared", dice.randbytes(BLOCK), block * BLOCK)
    elif kind == "replace" or not name.exists():
        write(home / "unfinished", dice.randbytes(dice.choice(SIZES)), 0, os.O_TRUNC)
        with synced(home, os.O_RDONLY):
            (home / "unfinished").rename(name)
    elif kind == "patch":
        start = dice.randrange(name.stat().st_size + BLOCK)
        write(name, dice.randbytes(dice.randint(1, BLOCK - start % BLOCK)), start)
    elif kind == "truncate":
        with synced(name, os.O_WRONLY) as handle:
            os.ftruncate(handle, dice.randrange(name.stat().st_size + BLOCK))
    else:
        with synced(home, os.O_RDONLY):
            name.rename(other) if kind == "rename" else name.unlink()


def read_past_cache(path):
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return file.read()


def snapshot(top, writer):
    shared = read_past_cache(top / "shared")
    blocks = [shared[i * BLOCK : (i + 1) * BLOCK] for i in range(writer, SHARED_BLOCKS, WRITERS)]
    return blocks, {path.name: read_past_cache(path) for path in (top / f"writer{writer}").iterdir()}


class Writer:
    def __init__(self, index, tree, mirror, log):
        self.index, self.tree, self.mirror, self.log = index, tree, mirror, log
        self.steps = log.read_text().split().count(str(index))

    def acknowledge(self):
        take_step(self.mirror, self.index, self.steps)
        self.steps += 1
        with self.log.open("a") as log:
            print(self.index, file=log)

    def matches(self):
        return snapshot(self.tree, self.index) == snapshot(self.mirror, self.index)

    def verify(self):
        if not self.matches():
            raise WrongContents(f"writer {self.index} finds other contents at step {self.steps}")

    def run(self):
        while not Path("stop").exists():
            take_step(self.tree, self.index, self.steps)
            self.acknowledge()
            if self.steps % 8 == 0:
                self.verify()
                os.statvfs(self.tree)

    def settle(self):
        (self.tree / f"writer{self.index}" / "unfinished").unlink(missing_ok=True)
        if not self.matches():
            self.acknowledge()
            self.verify()


def lay_out(top):
    if not (top / "shared").exists():
        for writer in range(WRITERS):
            (top / f"writer{writer}").mkdir()
        write(top / "shared", bytes(SHARED_BLOCKS * BLOCK), 0)


def main(action, *paths):
    tree, mirror, log = map(Path, paths)
    lay_out(tree)
    lay_out(mirror)
    writers = [Writer(index, tree, mirror, log) for index in range(WRITERS)]
    with ThreadPoolExecutor(WRITERS) as pool:
        tasks = [pool.submit(getattr(writer, action)) for writer in writers]
    errors = [task.exception() for task in tasks if task.exception()]
    for error in errors:
        print(f"writers.py: {error}", file=sys.stderr)
    if not errors:
        return 0
    return 3 if all(isinstance(error, OSError) for error in errors) else 2


sys.exit(main(*sys.argv[1:]))
