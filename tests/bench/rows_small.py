"""The bytes that a small write moves, counted by counting_disk under each backend."""

import struct
from functools import partial
from pathlib import Path

import fio
import system
from rig import Figures, Rig, Row, Section

SMALL_WRITES = 1000


def start_disk(rig: Rig, home: Path) -> Path:
    store, mountpoint = home / "store", home / "mnt"
    store.mkdir()
    mountpoint.mkdir()
    rig.callback(system.detach, mountpoint)
    program = rig.settings.build / "tests/bench/counting_disk"
    daemon = system.Process(program, home / "count", store, mountpoint)
    rig.callback(daemon.kill)
    daemon.await_ready(lambda: system.is_mounted(mountpoint))
    return mountpoint


def small_write_cost(length: int, rig: Rig, _peer: str) -> Figures:
    """The count runs through an unmount, so that it includes the checkpoint."""
    homes = [rig.new_directory(rig.host) for _ in range(length)]
    volume = rig.ours([start_disk(rig, home) / "backend" for home in homes])

    def moved() -> int:
        return sum(struct.unpack("Q", (home / "count").read_bytes())[0] for home in homes)

    file = fio.provide(volume.mountpoint / "data", rig.settings.size // 4)
    volume.remount()
    before = moved()
    work = fio.overwrite(file, SMALL_WRITES, "--fsync=1")
    volume.unmount()
    yield "moved", (moved() - before) / work.moved
    volume.mount()


SMALL = Section(
    "small-writes",
    [
        Row("length-6", partial(small_write_cost, 6)),
        Row("length-16", partial(small_write_cost, 16), baseline="length-6"),
    ],
    host="tmpfs",
)
