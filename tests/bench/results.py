"""The raw results: one tab-separated line per sample, appended run after run."""

import csv
import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from system import Failure

ABOUT = "about"  # the row of a run's description, whose values are text
MEMORY = "memory"  # the one metric whose highest sample counts, not its median
FAILED = "failed"  # the metric of a row that gave no figures


class Sample(NamedTuple):
    run: str
    row: str
    host: str
    peer: str
    metric: str
    value: str


class Figure(NamedTuple):
    value: float
    run: str


def append(path: Path, samples: Iterable[Sample]) -> None:
    with path.open("a", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        if file.tell() == 0:
            writer.writerow(Sample._fields)
        writer.writerows(samples)


def load(path: Path) -> list[Sample]:
    with path.open(newline="", encoding="utf-8") as file:
        lines = list(csv.reader(file, delimiter="\t"))
    for number, line in enumerate(lines, 1):
        if len(line) != len(Sample._fields):
            raise Failure(f"{path}: line {number} is not a sample")
    return [Sample(*line) for line in lines if tuple(line) != Sample._fields]


class Results:
    """Of each row, host and peer, only the last run counts."""

    def __init__(self, samples: Iterable[Sample]) -> None:
        self.about: dict[str, dict[str, str]] = {}
        self.cells: dict[tuple[str, str, str], list[Sample]] = {}
        for sample in samples:
            if sample.row == ABOUT:
                self.about.setdefault(sample.run, {})[sample.metric] = sample.value
                continue
            cell = self.cells.setdefault((sample.row, sample.host, sample.peer), [])
            if cell and cell[0].run != sample.run:
                cell.clear()
            cell.append(sample)

    def samples(self) -> list[Sample]:
        return [sample for cell in self.cells.values() for sample in cell]

    def figure(self, row: str, host: str, peer: str, metric: str) -> Figure | None:
        found = [one for one in self.cells.get((row, host, peer), []) if one.metric == metric]
        if not found:
            return None
        values = [float(one.value) for one in found]
        return Figure(max(values) if metric == MEMORY else statistics.median(values), found[0].run)
