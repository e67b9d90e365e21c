"""Adding, removing and rebalancing against a rebuild; and mounting at ten times the segments."""

import os
import random
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import fio
import system
from rig import Figures, Rig, Row, Section
from rows_repair import filled, read_while, rebuild
from system import MIB, Process, run, timed
from volumes import MEMBERS, Ccodefs

SEGMENT = 384 * MIB  # of data, at six members

# Readies a volume, and returns the command that moves all of its data.
Mover = Callable[[Ccodefs], list[system.Word]]


def adding(volume: Ccodefs) -> list[system.Word]:
    return ["add", volume.mountpoint, volume.new_member()]


def removing(volume: Ccodefs) -> list[system.Word]:
    return ["remove", volume.mountpoint, volume.members[-1]]


def rebalancing(volume: Ccodefs) -> list[system.Word]:
    run(volume.program, *adding(volume), "--background", "--limit", "1k")
    run(volume.program, "rebalance", "--cancel", volume.mountpoint)
    return ["rebalance", volume.mountpoint]


def move(mover: Mover, rig: Rig, peer: str) -> Figures:
    _, file = filled(rig, peer)
    volume = rig.ours()
    command = mover(volume)
    rig.chill(volume)
    seconds = timed(lambda: run(volume.program, *command)) + timed(volume.sync)
    yield "speed", file.stat().st_size / seconds / 1e6


def foreground(size: int, rig: Rig, peer: str) -> Figures:
    """The reader's file is the second of two, so that the move lasts."""
    filled(rig, peer)
    volume = rig.ours()
    file = fio.provide(volume.mountpoint / "read", rig.settings.size // 2)
    offsets = list(range(0, file.stat().st_size, size))
    if size == fio.BLOCK:
        offsets = random.sample(offsets, len(offsets) // 8)
    scale = 1.0 if size == fio.BLOCK else size / 1e6
    rig.chill(volume)
    yield "healthy", scale * read_while(file, offsets, size, lambda: True)
    rig.chill(volume)
    job = Process(volume.program, *adding(volume))
    rig.callback(job.kill)
    job.await_ready(lambda: (volume.home / "added" / "label.1").exists())
    yield "speed", scale * read_while(file, offsets, size, job.running)
    job.finish()


def sparse_host(rig: Rig) -> Path:
    """On which setting space aside takes next to none."""
    home = rig.new_directory(rig.memory)
    image, mountpoint = home / "image", home / "host"
    mountpoint.mkdir()
    with image.open("xb") as file:
        file.truncate(1 << 40)
    run("mkfs.ext4", "-q", "-T", "largefile4", "-J", "size=64", image)
    run("mount", "-o", "loop,noinit_itable", image, mountpoint)
    rig.callback(system.detach, mountpoint)
    return mountpoint


def many_segments(rig: Rig, _peer: str) -> Figures:
    """One file takes the segments, and has a block written in each."""
    host = sparse_host(rig)
    volume = rig.ours([host / f"d{member}" for member in range(MEMBERS)])
    most = max(rig.settings.files // 1000, 10)
    for suffix, first, end in ("-tenth", 0, most // 10), ("", most // 10, most):
        with (volume.mountpoint / "data").open("ab+", buffering=0) as file:
            os.posix_fallocate(file.fileno(), first * SEGMENT, (end - first) * SEGMENT)
        with (volume.mountpoint / "data").open("rb+", buffering=0) as file:
            for segment in range(first, end):
                os.pwrite(file.fileno(), bytes([1]) * fio.BLOCK, segment * SEGMENT)
        for _ in range(3 * rig.settings.rounds):
            volume.unmount()
            rig.forget()
            yield "mount" + suffix, timed(volume.mount) * 1e3
        # The walk that follows a mount looks at every segment.
        time.sleep(2 * rig.settings.seconds)
        yield "resident" + suffix, volume.process.memory("VmHWM")


RESIZE = Section(
    "resize",
    [
        Row("rebuild-for-moves", partial(rebuild, 1)),
        Row("add", partial(move, adding), baseline="rebuild-for-moves"),
        Row("remove", partial(move, removing), baseline="rebuild-for-moves"),
        Row("rebalance", partial(move, rebalancing), baseline="rebuild-for-moves"),
        Row("seq-read-in-move", partial(foreground, MIB)),
        Row("random-read-in-move", partial(foreground, fio.BLOCK)),
    ],
)
SEGMENTS = Section(
    "segments", [Row("many-segments", many_segments)], host="tmpfs", repeats_itself=True
)
