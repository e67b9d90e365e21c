"""ccodefs over slow_disk, which delays each backend's I/O and counts it."""

import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path

import fio
import system
from rig import Figures, Rig, Row, Section
from volumes import MEMBERS

SMALL_WRITES = 1000


class Disks:
    """Puts the rig's ccodefs volume on disks of its own."""

    def __init__(self, rig: Rig, count: int, delay: int) -> None:
        self.homes = [rig.new_directory(rig.host) for _ in range(count)]
        self.volume = rig.ours([self.start(rig, home, delay) / "backend" for home in self.homes])

    @staticmethod
    def start(rig: Rig, home: Path, delay: int) -> Path:
        store, mountpoint = home / "store", home / "mnt"
        store.mkdir()
        mountpoint.mkdir()
        rig.callback(system.detach, mountpoint)
        program = rig.settings.build / "tests/bench/slow_disk"
        daemon = system.Process(program, delay, home / "counters", store, mountpoint)
        rig.callback(daemon.kill)
        daemon.await_ready(lambda: system.is_mounted(mountpoint))
        return mountpoint

    def totals(self) -> tuple[float, int]:
        """Seconds spent busy, and bytes moved."""
        counters = [struct.unpack("QQ", (home / "counters").read_bytes()) for home in self.homes]
        return sum(busy for busy, _ in counters) / 1e9, sum(moved for _, moved in counters)

    def measure(self, rig: Rig, work: Callable[[], fio.Work]) -> Figures:
        rig.forget()
        before, _ = self.totals()
        done = work()
        yield "busy", (self.totals()[0] - before) / done.seconds
        yield "speed", done.megabytes_per_second
        yield "rate", done.blocks_per_second


def slow_volume(rig: Rig) -> tuple[Disks, Path, int]:
    disks = Disks(rig, MEMBERS, rig.settings.delay)
    return disks, disks.volume.mountpoint / "data", max(rig.settings.size // 8, system.MIB)


def slow_write(rig: Rig, _peer: str) -> Figures:
    disks, file, size = slow_volume(rig)
    return disks.measure(rig, lambda: fio.write(file, size))


def slow_read(rig: Rig, _peer: str) -> Figures:
    disks, file, size = slow_volume(rig)
    fio.write(file, size)
    disks.volume.remount()
    return disks.measure(rig, lambda: fio.read(file))


def slow_commits(many: bool, rig: Rig, _peer: str) -> Figures:
    disks, file, size = slow_volume(rig)
    files = fio.provide_for_writers(file.parent, size) if many else [fio.provide(file, size)]
    disks.volume.remount()
    return disks.measure(rig, lambda: fio.commit_randomly(files, rig.settings.seconds))


def slow_rebuild(rig: Rig, _peer: str) -> Figures:
    disks, file, size = slow_volume(rig)
    fio.write(file, size)
    disks.volume.lose(2)
    return disks.measure(rig, lambda: fio.Work(size, system.timed(disks.volume.rebuild)))


def small_write_cost(length: int, rig: Rig, _peer: str) -> Figures:
    """The count runs through an unmount, so that it includes the checkpoint."""
    disks = Disks(rig, length, 0)
    file = fio.provide(disks.volume.mountpoint / "data", rig.settings.size // 4)
    disks.volume.remount()
    _, before = disks.totals()
    work = fio.overwrite(file, SMALL_WRITES, "--fsync=1")
    disks.volume.unmount()
    yield "moved", (disks.totals()[1] - before) / work.moved
    disks.volume.mount()


SMALL = Section(
    "small-writes",
    [
        Row("length-6", partial(small_write_cost, 6)),
        Row("length-16", partial(small_write_cost, 16), baseline="length-6"),
    ],
    host="tmpfs",
)
SLOW = Section(
    "slow",
    [
        Row("slow-write", slow_write),
        Row("slow-read", slow_read),
        Row("slow-commit", partial(slow_commits, False)),
        Row("slow-commit-eight", partial(slow_commits, True)),
        Row("slow-rebuild", slow_rebuild),
    ],
    host="tmpfs",
)
