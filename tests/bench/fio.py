"""The workloads that fio runs."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from system import MIB, Failure, run

BLOCK = 4096
WRITERS = 8


@dataclass(frozen=True)
class Work:
    moved: int  # bytes
    seconds: float

    @property
    def megabytes_per_second(self) -> float:
        return self.moved / self.seconds / 1e6

    @property
    def blocks_per_second(self) -> float:
        return self.moved / BLOCK / self.seconds


def fio(files: Sequence[Path], pattern: str, *options: str) -> Work:
    """Runs one thread for each of files."""
    common = ["--output-format=json", "--thread", "--group_reporting", "--ioengine=psync"]
    common += ["--fallocate=none", "--invalidate=0", "--randrepeat=0", f"--rw={pattern}"]
    jobs = []
    for file in files:
        jobs += ["--name=job", "--filename=" + str(file).replace(":", r"\:")]
    output = run("fio", *common, *options, *jobs)
    report, _ = json.JSONDecoder().raw_decode(output, output.index("{"))
    totals = report["jobs"][0]["read" if "read" in pattern else "write"]
    if totals["io_bytes"] == 0:
        raise Failure(f"fio moved nothing: {output[:500]}")
    return Work(totals["io_bytes"], max(totals["runtime"], 1) / 1000)


def time_limit(seconds: float) -> str:
    return f"--runtime={round(seconds * 1000)}ms"


def write(file: Path, size: int) -> Work:
    return fio([file], "write", f"--bs={MIB}", f"--size={size}", "--end_fsync=1")


def provide(file: Path, size: int) -> Path:
    """Writes the file, untimed, unless an earlier row has."""
    if not file.exists():
        block = os.urandom(MIB)
        with file.open("xb") as handle:
            for start in range(0, size, MIB):
                handle.write(block[: size - start])
            handle.flush()
            os.fsync(handle.fileno())
    return file


def provide_for_writers(directory: Path, size: int) -> list[Path]:
    """One file for each writer; together they have about the given size."""
    each = max(size // WRITERS // MIB, 1) * MIB
    return [provide(directory / f"writer{writer}", each) for writer in range(WRITERS)]


def read(file: Path) -> Work:
    return fio([file], "read", f"--bs={MIB}")


def read_randomly(file: Path, seconds: float) -> Work:
    """No block is read twice, and most not at all, so that the cache stays cold."""
    most = file.stat().st_size // 4
    return fio([file], "randread", f"--bs={BLOCK}", f"--io_size={most}", time_limit(seconds))


def write_randomly(files: Sequence[Path], *options: str) -> Work:
    return fio(files, "randwrite", f"--bs={BLOCK}", "--refill_buffers", "--end_fsync=1", *options)


def overwrite(file: Path, count: int, *options: str) -> Work:
    return write_randomly([file], f"--io_size={min(count * BLOCK, file.stat().st_size)}", *options)


def commit_randomly(files: Sequence[Path], seconds: float) -> Work:
    return write_randomly(files, "--fsync=1", "--time_based", time_limit(seconds))
