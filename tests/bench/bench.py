"""Measures ccodefs beside its peers. Run it as root in the build directory, on a quiet machine."""

import argparse
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime, timezone
from pathlib import Path

import machine
import report
import results
import system
from results import Results, Sample
from rig import FLASH, HDD, OURS, PEERS, Rig, Row, Section, Settings
from rows_code import CODE
from rows_files import FILES, MEMORY
from rows_hdd import HDD_FILES
from rows_hdd_repair import HDD_MOVES, HDD_REPAIR
from rows_repair import REPAIR
from rows_resize import RESIZE, SEGMENTS
from rows_scale import SCALE
from rows_small import SMALL
from spindles import mark_trace
from system import MIB, Failure

SECTIONS = [FILES, REPAIR, RESIZE, MEMORY, SMALL, SCALE, SEGMENTS, CODE]
SECTIONS += [HDD_FILES, HDD_REPAIR, HDD_MOVES]
SMOKE = {"rounds": 1, "size": 16, "seconds": 0.2, "files": 2000, "tree": "/usr/include/linux"}


@dataclass
class Run:
    settings: Settings
    peers: Sequence[str]
    output: Path
    name: str = field(default_factory=lambda: datetime.now(timezone.utc).isoformat())
    samples: list[Sample] = field(default_factory=list)

    def record(self, row: str, host: str, peer: str, values: Sequence[tuple[str, str]]) -> None:
        samples = [Sample(self.name, row, host, peer, *value) for value in values]
        results.append(self.output, samples)
        self.samples += samples

    def measure(self, rig: Rig, row: Row, host: str, peer: str) -> None:
        start = time.monotonic()
        values = []
        if host == HDD:
            mark_trace(self.settings, f"{row.name} {peer}")
        try:
            for metric, value in row.measure(rig, peer):
                values.append((metric, f"{value:.6g}"))
            if peer == OURS and OURS in rig.volumes:
                values.append((results.MEMORY, f"{rig.ours().take_peak_memory():.1f}"))
        except (Failure, OSError) as failure:
            print(f"bench: {failure}", file=sys.stderr)
            values.append((results.FAILED, "1"))
            rig.volumes.pop(peer, None)
        self.record(row.name, host, peer, values)
        shown = " ".join(
            f"{metric}={round(float(value), 2):g}"
            for metric, value in values
            if len(values) < 5 or host == HDD
        )
        took = time.monotonic() - start
        print(f"{row.name:24}{host:6}{peer:9}{took:6.1f} s  {shown}", file=sys.stderr)

    def play(self, section: Section, host: str, places: dict[str, Path]) -> None:
        """Peers take turns at each row, and each round another goes first."""
        groups = [section.rows] if section.shares_volumes else [[row] for row in section.rows]
        for turn in range(1 if section.repeats_itself else self.settings.rounds):
            for rows in groups:
                with Rig(self.settings, places[host], places["tmpfs"]) as rig:
                    for row in rows:
                        peers = [peer for peer in row.peers if peer in self.peers]
                        for place in range(len(peers)):
                            self.measure(rig, row, host, peers[(turn + place) % len(peers)])


def select(names: Sequence[str]) -> list[Section]:
    """The sections and rows so named, and the rows that their targets refer to."""
    rows = [row for one in SECTIONS for row in one.rows if {one.name, row.name} & set(names)]
    wanted = {name for row in rows for name in (row.name, row.baseline)}
    cut = [replace(one, rows=[row for row in one.rows if row.name in wanted]) for one in SECTIONS]
    return [section for section in cut if section.rows]


def some_of(choices: Sequence[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        for name in text.split(","):
            if name not in choices:
                raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(choices)}")
        return list(dict.fromkeys(text.split(",")))

    return parse


def parse_arguments() -> argparse.Namespace:
    listing = [f"  {one.name}: {' '.join(row.name for row in one.rows)}" for one in SECTIONS]
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(["sections and their rows:", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )

    def add(name: str, kind: Callable[[str], object], default: object, words: str) -> None:
        parser.add_argument(name, type=kind, default=default, help=f"{words} (%(default)s)")

    sections = [section.name for section in SECTIONS]
    rows = [row.name for section in SECTIONS for row in section.rows]
    add("--only", some_of(sections + rows), ",".join(sections), "sections or rows")
    add("--hosts", some_of(FLASH), ",".join(FLASH), "for sections without a host of their own")
    add("--peers", some_of(PEERS), ",".join(PEERS), "file systems")
    add("--rounds", int, 3, "samples to a median")
    add("--size", int, 1024, "MiB in the big file; other files are in proportion")
    add("--seconds", float, 1.5, "length of the rows that are limited by time")
    add("--files", int, 1_000_000, "the scale; other counts are in proportion")
    add("--tree", Path, "/usr/include", "what to untar")
    add("--options", str, "defaults", "mount options for ccodefs")
    add("--scratch", Path, "/var/tmp", "a directory on ext4")
    add("--results", Path, "bench.tsv", "the file that samples are appended to")
    add("--trace", Path, None, "the file that the hard disks' requests are appended to")
    parser.add_argument("--warm", action="store_true", help="leave the kernel's caches alone")
    parser.add_argument("--smoke", action="store_true", help="tiny and warm, to try the benchmark")
    if parser.parse_args().smoke:
        parser.set_defaults(**SMOKE, warm=True, results="bench-smoke.tsv")
    arguments = parser.parse_args()
    for name, least in dict(rounds=1, size=8, seconds=0.01, files=100).items():
        if not getattr(arguments, name) >= least:
            parser.error(f"--{name} must be at least {least}")
    return arguments


def make_places(stack: ExitStack, scratch: Path) -> dict[str, Path]:
    top = Path(tempfile.mkdtemp(prefix="ccodefs-bench.", dir=scratch)).resolve()
    stack.callback(system.sweep, top)
    places = {host: top / host for host in FLASH}
    for place in places.values():
        place.mkdir()
    system.run("mount", "-t", "tmpfs", "-o", "size=75%", "ccodefs-bench", places["tmpfs"])
    return {**places, HDD: places["tmpfs"]}


def check_machine(arguments: argparse.Namespace, sections: Sequence[Section]) -> None:
    if os.geteuid() != 0:
        raise Failure("only root can mount the peers and drop the caches")
    if not Path("ccodefs").is_file():
        raise Failure('there is no ./ccodefs; run "make bench" in the build directory')
    peers = {peer for one in sections for row in one.rows for peer in row.peers}
    machine.require_packages([*peers & {OURS, *arguments.peers}, *(one.name for one in sections)])
    if "ext4" in arguments.hosts and not all(section.host for section in sections):
        machine.require_ext4(arguments.scratch)


def interrupt(number: int, _frame: object) -> None:
    """Only the first signal counts, so that another cannot cut the clean-up short."""
    for each in system.INTERRUPTS:
        signal.signal(each, signal.SIG_IGN)
    sys.exit(128 + number)


def main() -> int:
    arguments = parse_arguments()
    sections = select(arguments.only)
    check_machine(arguments, sections)
    system.outlive_a_kill()
    for each in system.INTERRUPTS:
        signal.signal(each, interrupt)
    names = ("rounds", "size", "seconds", "files", "tree", "options", "warm")
    given = {name: getattr(arguments, name) for name in names}
    settings = Settings(Path.cwd(), **given, trace=arguments.trace)
    settings = replace(settings, size=arguments.size * MIB)
    run = Run(settings, arguments.peers, arguments.results)
    words = ", ".join(f"{name} {value}" for name, value in given.items())
    run.record(results.ABOUT, "", "", [("Machine", machine.describe()), ("Settings", words)])
    with ExitStack() as stack:
        places = make_places(stack, arguments.scratch)
        for section in sections:
            for host in [section.host] if section.host else arguments.hosts:
                run.play(section, host, places)
    measured = Results(run.samples)
    print("", report.body(measured), report.summary(measured), sep="\n\n")
    return int(any(sample.metric == results.FAILED for sample in run.samples))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Failure, OSError) as problem:
        sys.exit(f"bench: {problem}")
