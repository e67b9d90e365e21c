"""Work on modelled hard disks, side by side with btrfs."""

import os
import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import system
from fio import BLOCK
from rig import HDD, OURS, Figures, Rig, Row, Section
from rows_files import archive
from rows_repair import RIVALS
from spindles import BtrfsOnSpindles, CcodefsOnSpindles, Counts, OnSpindles, mark_trace
from system import MIB, Failure, timed

PIECE = 128 << 10
NOISE = memoryview(os.urandom(MIB))

# Does something on a volume, and returns how much: megabytes, or a count of operations.
Work = Callable[[OnSpindles], float]


def volume_of(rig: Rig, peer: str) -> OnSpindles:
    if peer not in rig.volumes:
        kind = CcodefsOnSpindles if peer == OURS else BtrfsOnSpindles
        rig.adopt(peer, kind(rig.new_directory(rig.host), rig.settings))
    volume = rig.volumes[peer]
    assert isinstance(volume, OnSpindles)
    return volume


def prepared(rig: Rig, peer: str, *needs: Work) -> OnSpindles:
    """The peer's volume, cold, after whichever of needs no earlier row has done."""
    volume = volume_of(rig, peer)
    for work in needs:
        if work not in volume.done:
            work(volume)
            volume.done.add(work)
    # The first row's file passes through three caches into the images.
    system.touch_free_memory((3 if volume.done else 8) * rig.settings.size // 2)
    volume.remount()
    return volume


def observe(volume: OnSpindles, work: Work) -> Figures:
    """The work's speed, and what all disks together did meanwhile."""
    amounts = []
    before = volume.counts()
    mark_trace(volume.settings, "begin")
    seconds = timed(lambda: amounts.append(work(volume)))
    mark_trace(volume.settings, "end")
    spent = Counts(*(after - start for after, start in zip(volume.counts(), before)))
    volume.done.add(work)
    return [
        ("speed", amounts[0] / seconds),
        ("jumps", spent.jumps),
        ("flushes", spent.flushes),
        ("reads", spent.reads),
        ("writes", spent.writes),
        ("MB-read", spent.bytes_read / 1e6),
        ("MB-written", spent.bytes_written / 1e6),
        ("busy", spent.busy / seconds),
        ("seconds", seconds),
    ]


def row(name: str, work: Work, *needs: Work) -> Row:
    return Row(name, lambda rig, peer: observe(prepared(rig, peer, *needs), work), RIVALS)


def scaled(volume: OnSpindles, count: int) -> int:
    """The count is that for the default --size."""
    return max(count * volume.settings.size // (1024 * MIB), 1)


def write_at(
    paths: Sequence[Path], offsets: Iterable[int], size: int, sync_each: bool = False
) -> int:
    """Writes to the files by turns, syncs them, and returns the number of writes."""
    count = 0
    with ExitStack() as stack:
        files = []
        for path in paths:
            files.append(os.open(path, os.O_WRONLY | os.O_CREAT, 0o644))
            stack.callback(os.close, files[-1])
        for offset in offsets:
            for file in files:
                if os.pwrite(file, NOISE[:size], offset) != size:
                    raise Failure(f"a write to {paths[0].parent} fell short")
                count += 1
                if sync_each:
                    os.fsync(file)
        for file in [] if sync_each else files:
            os.fsync(file)
    return count


def read_at(path: Path, offsets: Iterable[int], size: int = PIECE) -> float:
    """Returns the megabytes read."""
    buffer = bytearray(size)
    count = 0
    with path.open("rb", buffering=0) as file:
        for count, offset in enumerate(offsets, 1):
            if os.preadv(file.fileno(), [buffer], offset) != size:
                raise Failure(f"{path} ends before {offset + size}")
    return count * size / 1e6


def read_at_once(path: Path, readers: Sequence[Iterable[int]]) -> float:
    with ThreadPoolExecutor(len(readers)) as pool:
        return sum(pool.map(partial(read_at, path), readers))


def pieces(path: Path, size: int = PIECE) -> range:
    return range(0, path.stat().st_size, size)


def scattered(volume: OnSpindles, seed: int, count: int, size: int = BLOCK) -> list[int]:
    """Places in the first file, the same for every peer and run."""
    return random.Random(seed).sample(pieces(volume.mountpoint / "first", size), count)


def write(name: str, mebibytes: int, volume: OnSpindles) -> float:
    offsets = range(0, scaled(volume, mebibytes) * MIB, MIB)
    return write_at([volume.mountpoint / name], offsets, MIB) * MIB / 1e6


def read(name: str, volume: OnSpindles) -> float:
    return read_at(volume.mountpoint / name, pieces(volume.mountpoint / name))


write_first = partial(write, "first", 512)
read_first = partial(read, "first")


def parts(path: Path, count: int) -> list[range]:
    whole = pieces(path)
    each = len(whole) // count
    return [whole[part * each :][:each] for part in range(count)]


def four_readers(volume: OnSpindles) -> float:
    path = volume.mountpoint / "first"
    return read_at_once(path, parts(path, 8)[::2])


def four_writers(volume: OnSpindles) -> float:
    paths = [volume.mountpoint / f"stream{writer}" for writer in range(4)]
    return write_at(paths, range(0, scaled(volume, 64) * MIB, PIECE), PIECE) * PIECE / 1e6


def torrent(volume: OnSpindles) -> float:
    path, count, size = volume.mountpoint / "torrent", scaled(volume, 128), 16 << 10
    order = random.Random(0).sample(range(count), count)

    def offsets() -> Iterator[int]:
        for first in range(0, count, 8):
            for within in range(0, MIB, size):
                yield from (piece * MIB + within for piece in order[first : first + 8])

    with path.open("xb") as file:
        file.truncate(count * MIB)
    return write_at([path], offsets(), size) * size / 1e6


def random_small(volume: OnSpindles) -> float:
    offsets = scattered(volume, 1, scaled(volume, 400))
    read_at(volume.mountpoint / "first", offsets, BLOCK)
    return len(offsets)


def random_large(each: int, volume: OnSpindles) -> float:
    offsets = scattered(volume, 2, 8 * scaled(volume, each), PIECE)
    read_at_once(volume.mountpoint / "first", [offsets[reader::8] for reader in range(8)])
    return len(offsets)


def overwrite_fsync(volume: OnSpindles) -> float:
    offsets = scattered(volume, 3, scaled(volume, 200))
    return write_at([volume.mountpoint / "first"], offsets, BLOCK, sync_each=True)


def overwrites(volume: OnSpindles) -> float:
    offsets = scattered(volume, 4, scaled(volume, 2000))
    return write_at([volume.mountpoint / "first"], offsets, BLOCK)


def append_fsync(volume: OnSpindles) -> float:
    offsets = range(0, scaled(volume, 150) * 500, 500)
    return write_at([volume.mountpoint / "log"], offsets, 500, sync_each=True)


def create_fsync(volume: OnSpindles) -> float:
    names = [f"note{number}" for number in range(scaled(volume, 100))]
    return sum(write_at([volume.mountpoint / name], [0], 20_000) for name in names)


def untar(rig: Rig, peer: str) -> Figures:
    path, entries = archive(rig)

    def work(volume: OnSpindles) -> float:
        (volume.mountpoint / "tree").mkdir()
        system.run("tar", "-xf", path, "-C", volume.mountpoint / "tree")
        volume.sync()
        return entries

    return observe(prepared(rig, peer), work)


def age(volume: OnSpindles) -> float:
    """Again and again, creates files of 4 KiB to 1 MiB and deletes half of all, at random."""
    chance = random.Random(5)
    home = volume.mountpoint / "aged"
    home.mkdir()
    alive: list[Path] = []
    for generation in range(8):
        for number in range(scaled(volume, 400)):
            alive.append(home / f"{generation}-{number:06}")
            alive[-1].write_bytes(NOISE[: round(BLOCK * 256 ** chance.random())])
        volume.sync()
        chance.shuffle(alive)
        for _ in range(len(alive) // 2):
            alive.pop().unlink()
        volume.sync()
    return len(alive)


def read_survivors(volume: OnSpindles) -> float:
    paths = sorted((volume.mountpoint / "aged").iterdir())
    return sum(len(path.read_bytes()) for path in paths) / 1e6


def forest_size(volume: OnSpindles) -> int:
    return volume.settings.files // 10


def plant_forest(volume: OnSpindles) -> float:
    for number in range(forest_size(volume)):
        directory = volume.mountpoint / "forest" / str(number // 100)
        if number % 100 == 0:
            directory.mkdir(parents=True)
        os.mknod(directory / f"file{number}")
    return forest_size(volume)


def find(volume: OnSpindles) -> float:
    """Asking for the size makes it examine each file."""
    tests = ("-type", "f", "-size", 0)
    found = len(system.run("find", volume.mountpoint / "forest", *tests, "-printf", "."))
    if found != forest_size(volume):
        raise Failure(f"find saw {found} of {forest_size(volume)} files")
    return found


HDD_FILES = Section(
    "hdd",
    [
        row("hdd-write", write_first),
        row("hdd-read", read_first, write_first),
        row("hdd-4-readers", four_readers, write_first),
        row("hdd-4-writers", four_writers),
        row("hdd-read-1-of-4", partial(read, "stream1"), four_writers),
        row("hdd-torrent", torrent),
        row("hdd-read-torrent", partial(read, "torrent"), torrent),
        row("hdd-random-4k", random_small, write_first),
        row("hdd-random-128k", partial(random_large, 80), write_first),
        row("hdd-few-128k", partial(random_large, 8), write_first),
        row("hdd-overwrite-fsync", overwrite_fsync, write_first),
        row("hdd-overwrites", overwrites, write_first),
        row("hdd-read-overwritten", read_first, write_first, overwrite_fsync, overwrites),
        row("hdd-append-fsync", append_fsync),
        row("hdd-create-fsync", create_fsync),
        Row("hdd-untar", untar, RIVALS),
        row("hdd-read-aged", partial(read, "late"), age, partial(write, "late", 128)),
        row("hdd-read-survivors", read_survivors, age),
        row("hdd-find", find, plant_forest),
    ],
    host=HDD,
    shares_volumes=True,
    repeats_itself=True,
)
