"""Many files, big directories and fragmented files, each against a tenth of the size."""

import os
import random
import resource
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import fio
from rig import Figures, Rig, Row, Section
from system import MIB, run, timed
from volumes import Ccodefs

PER_DIRECTORY = 1000
OPEN_FILES = 4000


@dataclass(frozen=True)
class Tree:
    """Numbered files, so many to a directory."""

    volume: Ccodefs
    per_directory: int
    content: bytes = b""

    def path(self, number: int) -> str:
        # Scrambled, since names that arrive in order would flatter an index.
        name = number * 0x9E3779B1 % (1 << 32)
        return f"{self.volume.mountpoint}/{number // self.per_directory}/{name:08x}"

    def create(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            path = self.path(number)
            if number % self.per_directory == 0:
                os.makedirs(os.path.dirname(path), exist_ok=True)
            handle = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL)
            if self.content:
                os.write(handle, self.content)
            os.close(handle)
        self.volume.commit()

    def stat(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            os.stat(self.path(number))

    def unlink(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            os.unlink(self.path(number))
        self.volume.commit()


def probe(rig: Rig, tree: Tree, count: int, suffix: str) -> Figures:
    """Microseconds per operation on random files of the tree, which ends as it began."""
    steps: dict[str, Callable[[Sequence[int]], None]]
    steps = {"stat": tree.stat, "unlink": tree.unlink, "create": tree.create}
    for _ in range(rig.settings.rounds):
        numbers = random.sample(range(count), max(rig.settings.files // 500, 1))
        for name, step in steps.items():
            rig.chill(tree.volume)
            yield name + suffix, timed(lambda: step(numbers)) / len(numbers) * 1e6


def grow(rig: Rig, tree: Tree, count: int) -> Figures:
    """The kernel holds every inode that it creates, so growth also shows what one costs."""
    tree.create(range(count // 10))
    yield from probe(rig, tree, count // 10, "-tenth")
    tree.create(range(count // 10, count // 2))
    before = tree.volume.process.memory("VmRSS")
    tree.create(range(count // 2, count))
    after = tree.volume.process.memory("VmRSS")
    yield "inode-cost", (after - before) * MIB / (count - count // 2)
    yield from probe(rig, tree, count, "")


def space_in_use(volume: Ccodefs) -> tuple[int, int]:
    """As df shows it, and as the backends do."""
    return shutil.disk_usage(volume.mountpoint).used, volume.space_taken()


def delete_all(volume: Ccodefs, empty: tuple[int, int]) -> Figures:
    volume.remount()
    full = space_in_use(volume)
    run("find", volume.mountpoint, "-mindepth", 1, "-delete")
    volume.sync()
    # Space comes back in the background.
    previous = None
    deadline = time.monotonic() + 60
    while (now := space_in_use(volume)) != previous and time.monotonic() < deadline:
        previous = now
        time.sleep(2)
    volume.remount()
    for name, start, peak, end in zip(("df", "backends"), empty, full, space_in_use(volume)):
        yield f"{name}-full", (peak - start) / 1e6
        yield f"{name}-left", (end - start) / 1e6


def many_files(rig: Rig, _peer: str) -> Figures:
    volume = rig.ours()
    empty = space_in_use(volume)
    yield from grow(rig, Tree(volume, PER_DIRECTORY), rig.settings.files)
    for _ in range(rig.settings.rounds):
        volume.unmount()
        rig.forget()
        yield "mount", timed(volume.mount)
    yield from delete_all(volume, empty)


def big_directory(rig: Rig, _peer: str) -> Figures:
    count = rig.settings.files // 5
    return grow(rig, Tree(rig.ours(), count), count)


def fragmented_file(rig: Rig, _peer: str) -> Figures:
    """Direct writes, since the page cache would sort and merge them."""
    volume = rig.ours()
    for suffix, count in ("-tenth", rig.settings.files // 10), ("", rig.settings.files):
        file = volume.mountpoint / f"fragments{suffix}"
        with file.open("xb") as handle:
            handle.truncate(count * fio.BLOCK)
        yield "write" + suffix, 1e6 / fio.write_randomly([file], "--direct=1").blocks_per_second
        for _ in range(rig.settings.rounds):
            rig.chill(volume)
            work = fio.read_randomly(file, rig.settings.seconds / 2)
            yield "read" + suffix, 1e6 / work.blocks_per_second


def tiny_files(rig: Rig, _peer: str) -> Figures:
    volume = rig.ours()
    empty = space_in_use(volume)
    Tree(volume, PER_DIRECTORY, os.urandom(100)).create(range(rig.settings.files // 10))
    volume.remount()
    yield "space", volume.space_taken() / 1e6
    yield from delete_all(volume, empty)


def open_files(rig: Rig, _peer: str) -> Figures:
    volume = rig.ours()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with ExitStack() as files:
        for number in range(OPEN_FILES):
            file = files.enter_context((volume.mountpoint / str(number)).open("xb", buffering=0))
            file.write(bytes(fio.BLOCK))
        volume.sync()
        yield "descriptors", len(list(Path(f"/proc/{volume.process.child.pid}/fd").iterdir()))


SCALE = Section(
    "scale",
    [
        Row("many-files", many_files),
        Row("big-directory", big_directory),
        Row("fragmented-file", fragmented_file),
        Row("tiny-files", tiny_files),
        Row("open-files", open_files),
    ],
    host="tmpfs",
    repeats_itself=True,
)
