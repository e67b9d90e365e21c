"""The lines of the report and their targets."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from results import MEMORY, Figure, Results
from rig import HOSTS, OURS

RELATIONS = {"≥": operator.ge, "≤": operator.le, "<": operator.lt}
MEMORY_LIMIT = 256


@dataclass(frozen=True)
class Target:
    """A multiple of the figure that differs in peer, row or metric; with none, a plain bound."""

    relation: str  # empty if the ratio is only reported
    bound: float
    name: str = ""
    peer: str = OURS
    row: str = ""
    metric: str = ""
    hosts: Sequence[str] = HOSTS


@dataclass(frozen=True)
class Line:
    label: str
    row: str
    metric: str
    targets: Sequence[Target] = ()


@dataclass(frozen=True)
class Verdict:
    line: Line
    host: str
    target: Target
    value: float
    one_run: bool

    @property
    def judged(self) -> bool:
        return bool(self.target.relation) and self.host in self.target.hosts

    @property
    def missed(self) -> bool:
        return self.judged and not RELATIONS[self.target.relation](self.value, self.target.bound)


def judge(results: Results, line: Line, host: str) -> Iterator[Verdict]:
    ours = results.figure(line.row, host, OURS, line.metric)
    if not ours:
        return
    for target in line.targets:
        base: Figure | None = Figure(1, ours.run)
        if target.name:
            row, metric = target.row or line.row, target.metric or line.metric
            base = results.figure(row, host, target.peer, metric)
        if base and base.value > 0:
            yield Verdict(line, host, target, ours.value / base.value, base.run == ours.run)


def versus(peer: str, bound: float, relation: str = "≥") -> Target:
    return Target(relation, bound, peer, peer=peer)


def speed(label: str, row: str, *targets: Target) -> Line:
    return Line(label, row, "speed", targets)


def scaling(label: str, row: str, *metrics: str) -> list[Line]:
    return [
        Line(f"{label}: {name}, µs", row, name, [Target("≤", 2, "a tenth", metric=f"{name}-tenth")])
        for name in metrics
    ]


def left_over(label: str, row: str) -> list[Line]:
    return [
        Line(
            f"{label}, deleted: MB left {where}",
            row,
            f"{name}-left",
            [Target("≤", 0.1, "what they took", metric=f"{name}-full")],
        )
        for name, where in (("df", "in df"), ("backends", "on the backends"))
    ]


HEALTHY = Target("≥", 0.5, "healthy", metric="healthy")
SPEEDS = [
    speed("Sequential write, MB/s", "seq-write", versus("btrfs", 1)),
    speed("The same after deleting it, MB/s", "seq-rewrite", versus("btrfs", 0, "")),
    speed("Sequential read, MB/s", "seq-read", versus("btrfs", 0.8), versus("zfs-fuse", 4)),
    speed(
        "Sequential read, two gone, MB/s",
        "degraded-read",
        Target("≥", 0.7, "healthy", row="seq-read"),
    ),
    speed("Random read, /s", "random-read", versus("btrfs", 0.9)),
    speed(
        "Random write, one fsync, /s", "random-write", versus("btrfs", 0.35), versus("zfs-fuse", 3)
    ),
    speed("Write and fsync, /s", "fsync-write", versus("btrfs", 2), versus("zfs-fuse", 2)),
    speed(
        "Eight writers, a file each, /s",
        "eight-writers",
        Target("≥", 2.5, "one writer", row="fsync-write", hosts=["ext4"]),
    ),
    speed(
        "Eight writers, one file, /s",
        "eight-writers-one-file",
        Target("", 0, "one writer", row="fsync-write"),
        versus("mergerfs", 0, ""),
    ),
    speed(
        "Untar and sync, entries/s",
        "untar",
        versus("btrfs", 0.4),
        versus("zfs-fuse", 2),
        versus("mergerfs", 2),
    ),
]
REPAIRS = [
    speed("Rebuild of one, MB/s", "rebuild-one", versus("btrfs", 1)),
    speed("Rebuild of two, MB/s", "rebuild-two", versus("btrfs", 1)),
    speed("Scrub, MB/s", "scrub", versus("btrfs", 1)),
    speed("Sequential read in a rebuild, MB/s", "seq-read-in-rebuild", HEALTHY),
    speed("Random read in a rebuild, /s", "random-read-in-rebuild", HEALTHY),
]
OF_REBUILD = Target("≥", 0.5, "a rebuild", row="rebuild-for-moves")
MOVES = [
    speed("Rebuild of one, MB/s", "rebuild-for-moves"),
    speed("Add, MB/s", "add", OF_REBUILD),
    speed("Remove, MB/s", "remove", OF_REBUILD),
    speed("Rebalance, MB/s", "rebalance", OF_REBUILD),
    speed("Sequential read in a move, MB/s", "seq-read-in-move", HEALTHY),
    speed("Random read in a move, /s", "random-read-in-move", HEALTHY),
]


def beside_btrfs(label: str, row: str, bound: float | None, *others: Target) -> Line:
    return speed(label, f"hdd-{row}", versus("btrfs", bound or 0, "≥" if bound else ""), *others)


def job_on_disks(label: str, row: str) -> list[Line]:
    """A real job takes hours, so the target is for its pace between the start and the end."""
    one_disk = Target("≥", 0.8, "one disk", row="hdd-one-disk", metric="speed")
    return [
        beside_btrfs(f"{label}, MB/s a disk", row, None, replace(one_disk, relation="")),
        Line(f"{label}: its pace, MB/s a disk", f"hdd-{row}", "pace", [one_disk]),
    ]


ALONE = Target("", 0, "a file written alone", row="hdd-read")
OF_HEALTHY = Target("", 0, "healthy", metric="healthy")
OF_HDD_REBUILD = Target("≥", 0.5, "a rebuild", row="hdd-rebuild-for-moves")
HARD_DISKS = [
    beside_btrfs("Write, MB/s", "write", 1),
    beside_btrfs("Read, MB/s", "read", 1),
    beside_btrfs("Four readers, MB/s", "4-readers", 0.9),
    beside_btrfs("Four writers, MB/s", "4-writers", 0.8),
    beside_btrfs("Read one of those four, MB/s", "read-1-of-4", 0.8, ALONE),
    beside_btrfs("Torrent, MB/s", "torrent", 0.7),
    beside_btrfs("Read the torrent, MB/s", "read-torrent", 0.8, ALONE),
    beside_btrfs("Random reads of 4 KiB, /s", "random-4k", 0.8),
    beside_btrfs("Random reads of 128 KiB, /s", "random-128k", 0.6),
    beside_btrfs("A few of them, /s", "few-128k", None),
    beside_btrfs("Overwrite and fsync, /s", "overwrite-fsync", 1.5),
    beside_btrfs("Overwrites, one fsync, /s", "overwrites", 0.2),
    beside_btrfs("Read the overwritten file, MB/s", "read-overwritten", 1.5),
    beside_btrfs("Append and fsync, /s", "append-fsync", 2),
    beside_btrfs("Create and fsync, /s", "create-fsync", 1),
    beside_btrfs("Untar and sync, entries/s", "untar", 1),
    beside_btrfs("Read a file written to an aged volume, MB/s", "read-aged", None, ALONE),
    beside_btrfs("Read the files that aged it, MB/s", "read-survivors", None),
    beside_btrfs("Find, files/s", "find", None),
    speed("Read one bare disk, MB/s", "hdd-one-disk"),
    *job_on_disks("Scrub", "scrub"),
    beside_btrfs("Read with two gone, MB/s", "degraded-read", None, OF_HEALTHY),
    *job_on_disks("Rebuild of one", "rebuild-one"),
    *job_on_disks("Rebuild of two", "rebuild-two"),
    beside_btrfs("Four readers in a rebuild, MB/s", "streams-in-rebuild", None, OF_HEALTHY),
    Line("The rebuild beside them, MB/s a disk", "hdd-streams-in-rebuild", "rebuild"),
    speed("Rebuild for comparing moves, MB/s", "hdd-rebuild-for-moves"),
    speed("Add, MB/s", "hdd-add", OF_HDD_REBUILD),
    speed("Remove, MB/s", "hdd-remove", OF_HDD_REBUILD),
    speed("Rebalance, MB/s", "hdd-rebalance", OF_HDD_REBUILD),
]
# For docs/performance.md: a label, the row on hard disks, and the one on flash.
OVERVIEW = [
    ("Write a large file, MB/s", "write", "seq-write"),
    ("Read it, MB/s", "read", "seq-read"),
    ("Read it with two disks gone, MB/s", "degraded-read", "degraded-read"),
    ("Four readers, MB/s", "4-readers", ""),
    ("Four writers, MB/s", "4-writers", ""),
    ("Read one of their files, MB/s", "read-1-of-4", ""),
    ("Write a torrent, MB/s", "torrent", ""),
    ("Read it, MB/s", "read-torrent", ""),
    ("Read a new file on an aged volume, MB/s", "read-aged", ""),
    ("Random 4 KiB reads, /s", "random-4k", "random-read"),
    ("Random 128 KiB reads, eight at once, /s", "random-128k", ""),
    ("The same, too few to fetch the file, /s", "few-128k", ""),
    ("4 KiB overwrites, each synced, /s", "overwrite-fsync", "fsync-write"),
    ("The same from eight threads in one file, /s", "", "eight-writers-one-file"),
    ("4 KiB overwrites, one sync, /s", "overwrites", "random-write"),
    ("Read the overwritten file, MB/s", "read-overwritten", ""),
    ("Appends to a log, each synced, /s", "append-fsync", ""),
    ("Small files, each synced, /s", "create-fsync", ""),
    ("Untar, entries/s", "untar", "untar"),
    ("Cold `find`, files/s", "find", ""),
    ("Scrub, MB/s", "scrub", "scrub"),
    ("Rebuild one disk, MB/s", "rebuild-one", "rebuild-one"),
    ("Rebuild two, MB/s", "rebuild-two", "rebuild-two"),
    ("Add a disk, MB/s", "add", "add"),
    ("Remove one, MB/s", "remove", "remove"),
]
TABLES = {
    "Modelled hard disks": HARD_DISKS,
    "Jumps of their heads": [
        Line(line.label.rpartition(",")[0], line.row, "jumps")
        for line in HARD_DISKS
        if line.metric == "speed"
    ],
    "Files": SPEEDS,
    "Bytes reaching the disk per byte written": [
        Line("Disk bytes, sequential write", "seq-write", "amplification"),
        Line("Disk bytes, random write, one fsync", "random-write", "amplification"),
        Line(
            "Disk bytes, write and fsync",
            "fsync-write",
            "amplification",
            [versus("btrfs", 1, "<"), versus("zfs-fuse", 1, "<")],
        ),
        Line("Disk bytes, eight writers", "eight-writers", "amplification"),
    ],
    "Repair": REPAIRS,
    "Moving data": MOVES,
    "Small writes and the code's length": [
        Line("Bytes moved per byte, length 6", "length-6", "moved"),
        Line(
            "Bytes moved per byte, length 16",
            "length-16",
            "moved",
            [Target("≤", 1.2, "length 6", row="length-6")],
        ),
    ],
    "Scale": [
        *scaling("Many files", "many-files", "create", "stat", "unlink"),
        *scaling("Big directory", "big-directory", "create", "stat", "unlink"),
        *scaling("Fragmented file", "fragmented-file", "write", "read"),
        Line("Many files: clean mount, s", "many-files", "mount", [Target("<", 1)]),
        *(
            Line(
                f"Many segments: {label}",
                "many-segments",
                name,
                [Target("≤", 1.5, "a tenth", metric=f"{name}-tenth")],
            )
            for label, name in (("clean mount, ms", "mount"), ("daemon, MiB", "resident"))
        ),
        Line("Many files: daemon's bytes per inode held", "many-files", "inode-cost"),
        Line("Tiny files: MB on the backends", "tiny-files", "space", [Target("<", 1000)]),
        *left_over("Many files", "many-files"),
        *left_over("Tiny files", "tiny-files"),
        Line("Open files: daemon's descriptors", "open-files", "descriptors", [Target("<", 1024)]),
    ],
}


def memory_lines(results: Results) -> list[Line]:
    """The huge file, the many files, and whichever other row took the most."""
    labels = {"huge-write": "writing the huge file", "many-files": "with many files"}
    peaks = [one for one in results.samples() if one.metric == MEMORY and one.row not in labels]
    if peaks:
        row = max(peaks, key=lambda sample: float(sample.value)).row
        labels[row] = f"in the hungriest other row, {row}"
    return [
        Line(f"Peak MiB {label}", row, MEMORY, [Target("≤", MEMORY_LIMIT)])
        for row, label in labels.items()
    ]


def code_lines(results: Results) -> list[Line]:
    lines = []
    for sample in results.samples():
        case, _, who = sample.metric.rpartition("/")
        if sample.row == "libccode" and who == "target":
            work, length, where = case.split("/")
            target = Target("≥", float(sample.value), "ISA-L", metric=f"{case}/isa-l")
            label = f"{work}, length {length}, {where}, GB/s"
            lines.append(Line(label, sample.row, f"{case}/ccode", [target]))
    return lines


def tables(results: Results) -> dict[str, list[Line]]:
    return {**TABLES, "Daemon memory": memory_lines(results), "libccode": code_lines(results)}
