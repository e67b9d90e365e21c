"""Scrubs, rebuilds and moves on modelled hard disks."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import takewhile

from rig import HDD, OURS, Figures, Rig, Row, Section
from rows_hdd import Work, observe, parts, prepared, read_at_once, scaled, write
from rows_repair import RIVALS
from rows_resize import Mover, adding, rebalancing, removing
from spindles import CcodefsOnSpindles, OnSpindles
from system import MIB, Failure, run, timed
from volumes import MEMBERS

fill_for_moves: Work = partial(write, "data", 1024)


def fill(volume: OnSpindles) -> float:
    """So much that a job's start and end count for little. btrfs would take minutes over that."""
    return write("data", 4096 if isinstance(volume, CcodefsOnSpindles) else 256, volume)


def stored(volume: OnSpindles) -> float:
    """In megabytes."""
    return (volume.mountpoint / "data").stat().st_size / 1e6


def on_each_disk(volume: OnSpindles) -> float:
    return stored(volume) / (MEMBERS - 2)


def observe_job(volume: OnSpindles, work: Work) -> Figures:
    """Also its pace: the speed without the first and the last tenth of what the disks moved."""
    samples = []
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(lambda: dict(observe(volume, work)))
        while not samples or wait([job], 0.05).not_done:
            counts = volume.counts()
            samples.append((counts.bytes_read + counts.bytes_written, time.monotonic()))
    figures = job.result()
    yield from figures.items()
    total = (figures["MB-read"] + figures["MB-written"]) * 1e6
    middle = [one for one in samples if 0.1 < (one[0] - samples[0][0]) / total < 0.9]
    if len(middle) > 1:
        share = (middle[-1][0] - middle[0][0]) / total
        yield "pace", share * on_each_disk(volume) / (middle[-1][1] - middle[0][1])


def one_disk(rig: Rig, peer: str) -> Figures:
    def work(volume: OnSpindles) -> float:
        count = scaled(volume, 16)
        source = f"if={volume.disks[0].device}"
        run("dd", source, "of=/dev/null", "iflag=direct", f"bs={8 * MIB}", f"count={count}")
        return count * 8 * MIB / 1e6

    return observe(prepared(rig, peer), work)


def scrub(rig: Rig, peer: str) -> Figures:
    def work(volume: OnSpindles) -> float:
        volume.scrub()
        return on_each_disk(volume)

    return observe_job(prepared(rig, peer, fill), work)


def read_streams(count: int, volume: OnSpindles, go_on: Callable[[], bool] = lambda: True) -> float:
    """Each reads its own part of the file, for a limited time."""
    path = volume.mountpoint / "data"
    deadline = time.monotonic() + 2 * volume.settings.seconds

    def due(_offset: int) -> bool:
        return time.monotonic() < deadline and go_on()

    return read_at_once(path, [takewhile(due, part) for part in parts(path, count)])


def degraded_read(rig: Rig, peer: str) -> Figures:
    """Read-only, so that the two disks are still current for the rows that follow."""
    work = partial(read_streams, 1)
    volume = prepared(rig, peer, fill)
    yield "healthy", dict(observe(volume, work))["speed"]
    with volume.without(2):
        before = [disk.counts().bytes_read for disk in volume.disks]
        yield from observe(volume, work)
        shares = [disk.counts().bytes_read - old for disk, old in zip(volume.disks, before)]
    # An idle ext4 still reads a few blocks of its own.
    used = sum(share > max(shares) / 10 for share in shares)
    if used > MEMBERS - 2:
        raise Failure(f"{peer} read {used} disks, though two were to be gone")


def rebuild(count: int, for_moves: bool, rig: Rig, peer: str) -> Figures:
    def work(volume: OnSpindles) -> float:
        volume.rebuild()
        volume.sync()
        return stored(volume) if for_moves else on_each_disk(volume)

    volume = prepared(rig, peer, fill_for_moves if for_moves else fill)
    volume.lose(count)
    return (observe if for_moves else observe_job)(volume, work)


def streams_in_rebuild(rig: Rig, peer: str) -> Figures:
    volume = prepared(rig, peer, fill)
    yield "healthy", dict(observe(volume, partial(read_streams, 4)))["speed"]
    volume.lose(1)
    job = volume.start_rebuild()
    rig.callback(job.kill)
    figures = dict(observe(volume, partial(read_streams, 4, go_on=job.running)))
    yield from figures.items()
    yield "rebuild", on_each_disk(volume) / (figures["seconds"] + timed(job.finish))


def move(mover: Mover, rig: Rig, peer: str) -> Figures:
    ours = prepared(rig, peer, fill_for_moves)
    assert isinstance(ours, CcodefsOnSpindles)
    command = [ours.program, *mover(ours)]
    ours.remount()

    def work(volume: OnSpindles) -> float:
        run(*command)
        volume.sync()
        return stored(volume)

    return observe(ours, work)


HDD_REPAIR = Section(
    "hdd-repair",
    [
        Row("hdd-one-disk", one_disk, [OURS]),
        Row("hdd-scrub", scrub, RIVALS, "hdd-one-disk"),
        Row("hdd-degraded-read", degraded_read, RIVALS),
        Row("hdd-rebuild-one", partial(rebuild, 1, False), RIVALS, "hdd-one-disk"),
        Row("hdd-rebuild-two", partial(rebuild, 2, False), RIVALS, "hdd-one-disk"),
        Row("hdd-streams-in-rebuild", streams_in_rebuild, RIVALS),
    ],
    host=HDD,
    shares_volumes=True,
    repeats_itself=True,
)
HDD_MOVES = Section(
    "hdd-moves",
    [
        Row("hdd-rebuild-for-moves", partial(rebuild, 1, True)),
        Row("hdd-add", partial(move, adding), baseline="hdd-rebuild-for-moves"),
        Row("hdd-remove", partial(move, removing), baseline="hdd-rebuild-for-moves"),
        Row("hdd-rebalance", partial(move, rebalancing), baseline="hdd-rebuild-for-moves"),
    ],
    host=HDD,
    repeats_itself=True,
)
