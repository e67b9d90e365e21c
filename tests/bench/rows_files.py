"""Reading and writing files, side by side with the peers."""

from collections.abc import Callable
from pathlib import Path

import fio
import system
from rig import PEERS, Figures, Rig, Row, Section
from volumes import Volume

OVERWRITES = 10_000


def big_file(rig: Rig, volume: Volume) -> Path:
    return fio.provide(volume.mountpoint / "big", rig.settings.size)


def bytes_after_remount(rig: Rig, volume: Volume) -> int:
    volume.remount()
    written = system.disk_bytes_written(rig.host)
    assert written is not None
    return written


def measure_write(rig: Rig, volume: Volume, unit: str, write: Callable[[], fio.Work]) -> Figures:
    """The disk's bytes include what the volume puts off until a remount, but not the remount."""
    rig.chill(volume)
    before = system.disk_bytes_written(rig.host)
    work = write()
    yield "speed", work.megabytes_per_second if unit == "MB/s" else work.blocks_per_second
    if before is not None:
        after = bytes_after_remount(rig, volume)
        idle = bytes_after_remount(rig, volume) - after
        yield "amplification", (after - before - idle) / work.moved


def sequential_write(rig: Rig, peer: str) -> Figures:
    volume = rig.volume(peer)
    file = volume.mountpoint / "big"

    def write() -> fio.Work:
        rig.ready_memory()
        return fio.write(file, rig.settings.size)

    return measure_write(rig, volume, "MB/s", write)


def sequential_rewrite(rig: Rig, peer: str) -> Figures:
    """After a delete, btrfs's images still hold their host's space, and ccodefs has given it back."""
    big_file(rig, rig.volume(peer)).unlink()
    return sequential_write(rig, peer)


def cold_file(rig: Rig, peer: str) -> Path:
    file = big_file(rig, rig.volume(peer))
    rig.chill(rig.volume(peer))
    return file


def sequential_read(rig: Rig, peer: str) -> Figures:
    file = cold_file(rig, peer)
    rig.ready_memory()
    yield "speed", fio.read(file).megabytes_per_second


def degraded_read(rig: Rig, _peer: str) -> Figures:
    """Read-only, so that the two backends are still current for the rows that follow."""
    volume = rig.ours()
    file = big_file(rig, volume)
    with volume.without(2):
        rig.forget()
        rig.ready_memory()
        yield "speed", fio.read(file).megabytes_per_second


def random_read(rig: Rig, peer: str) -> Figures:
    yield "speed", fio.read_randomly(cold_file(rig, peer), rig.settings.seconds).blocks_per_second


def random_write(rig: Rig, peer: str) -> Figures:
    volume = rig.volume(peer)
    file = big_file(rig, volume)
    return measure_write(rig, volume, "/s", lambda: fio.overwrite(file, OVERWRITES))


def measure_commits(rig: Rig, peer: str, files: list[Path]) -> Figures:
    seconds = rig.settings.seconds
    return measure_write(rig, rig.volume(peer), "/s", lambda: fio.commit_randomly(files, seconds))


def fsync_write(rig: Rig, peer: str) -> Figures:
    return measure_commits(rig, peer, [big_file(rig, rig.volume(peer))])


def eight_writers(rig: Rig, peer: str) -> Figures:
    files = fio.provide_for_writers(rig.volume(peer).mountpoint, rig.settings.size // 8)
    return measure_commits(rig, peer, files)


def eight_writers_one_file(rig: Rig, peer: str) -> Figures:
    return measure_commits(rig, peer, [big_file(rig, rig.volume(peer))] * fio.WRITERS)


def archive(rig: Rig) -> tuple[Path, int]:
    """The tree as a tar file in memory, and the number of its entries."""
    path = rig.memory / "tree.tar"
    if not path.exists():
        system.run("tar", "-cf", path, "-C", rig.settings.tree, ".")
    return path, len(system.run("tar", "-tf", path).splitlines())


def untar(rig: Rig, peer: str) -> Figures:
    path, entries = archive(rig)
    volume = rig.volume(peer)
    target = volume.mountpoint / "tree"
    target.mkdir()
    rig.chill(volume)
    seconds = system.timed(lambda: system.run("tar", "-xf", path, "-C", target))
    yield "speed", entries / (seconds + system.timed(volume.sync))


def huge_write(rig: Rig, _peer: str) -> Figures:
    work = fio.write(rig.ours().mountpoint / "huge", 4 * rig.settings.size)
    yield "speed", work.megabytes_per_second


FILES = Section(
    "files",
    [
        Row("seq-write", sequential_write, PEERS),
        Row("seq-rewrite", sequential_rewrite, PEERS),
        Row("seq-read", sequential_read, PEERS),
        Row("degraded-read", degraded_read, baseline="seq-read"),
        Row("random-read", random_read, PEERS),
        Row("random-write", random_write, PEERS),
        Row("fsync-write", fsync_write, PEERS),
        Row("eight-writers", eight_writers, PEERS, baseline="fsync-write"),
        Row("eight-writers-one-file", eight_writers_one_file, PEERS, baseline="fsync-write"),
        Row("untar", untar, PEERS),
    ],
    shares_volumes=True,
)
MEMORY = Section("memory", [Row("huge-write", huge_write)], repeats_itself=True)
