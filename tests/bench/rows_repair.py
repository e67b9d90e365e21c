"""Rebuilds and scrubs, side by side with btrfs."""

import os
import random
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import fio
from rig import OURS, Figures, Rig, Row, Section
from system import MIB, timed
from volumes import Repairable

RIVALS = (OURS, "btrfs")


def filled(rig: Rig, peer: str) -> tuple[Repairable, Path]:
    volume = rig.volume(peer)
    assert isinstance(volume, Repairable)
    return volume, fio.provide(volume.mountpoint / "data", rig.settings.size // 2)


def rebuild(count: int, rig: Rig, peer: str) -> Figures:
    volume, file = filled(rig, peer)
    volume.lose(count)
    rig.forget()
    seconds = timed(volume.rebuild) + timed(volume.sync)
    yield "speed", file.stat().st_size / seconds / 1e6


def scrub(rig: Rig, peer: str) -> Figures:
    volume, file = filled(rig, peer)
    rig.chill(volume)
    seconds = timed(volume.scrub)
    yield "speed", file.stat().st_size / seconds / 1e6


def read_while(file: Path, offsets: Sequence[int], size: int, go_on: Callable[[], bool]) -> float:
    """Reads per second. Unlike fio, this starts and stops in step with a rebuild."""
    buffer = bytearray(size)
    count = 0
    with file.open("rb", buffering=0) as handle:
        if size == fio.BLOCK:
            os.posix_fadvise(handle.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        start = time.perf_counter()
        for count, offset in enumerate(offsets, 1):
            os.preadv(handle.fileno(), [buffer], offset)
            if count % 8 == 0 and not go_on():
                break
        return count / (time.perf_counter() - start)


def foreground(size: int, rig: Rig, peer: str) -> Figures:
    _, file = filled(rig, peer)
    volume = rig.ours()
    offsets = list(range(0, file.stat().st_size, size))
    if size == fio.BLOCK:
        offsets = random.sample(offsets, len(offsets) // 8)
        scale = 1.0
    else:
        # Starting where the rebuild starts, the reader would find its data in the host's cache.
        offsets = offsets[len(offsets) // 2 :] + offsets[: len(offsets) // 2]
        scale = size / 1e6
    rig.chill(volume)
    yield "healthy", scale * read_while(file, offsets, size, lambda: True)
    volume.lose(1)
    rig.forget()
    job = volume.start_rebuild()
    rig.callback(job.kill)
    yield "speed", scale * read_while(file, offsets, size, job.running)
    job.finish()


REPAIR = Section(
    "repair",
    [
        Row("scrub", scrub, RIVALS),
        Row("rebuild-one", partial(rebuild, 1), RIVALS),
        Row("rebuild-two", partial(rebuild, 2), RIVALS),
        Row("seq-read-in-rebuild", partial(foreground, MIB)),
        Row("random-read-in-rebuild", partial(foreground, fio.BLOCK)),
    ],
    shares_volumes=True,
)
