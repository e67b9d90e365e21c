"""Turns raw results into Markdown tables."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import targets
from results import FAILED, Results, load
from rig import HDD, HOSTS, OURS, PEERS
from system import Failure
from targets import Line, Verdict, judge

BEGIN, END = "<!-- results: begin -->\n", "<!-- results: end -->\n"


def number(value: float) -> str:
    if value.is_integer():
        return f"{value:,.0f}"
    return f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


def phrase(verdict: Verdict) -> str:
    target = verdict.target
    words = [f"{number(verdict.value)} × {target.name}"] if target.name else []
    if verdict.judged:
        outcome = "**missed**" if verdict.missed else "met"
        words.append(f"{target.relation} {target.bound:g} {outcome}")
    if not verdict.one_run:
        words.append("from two runs")
    return ", ".join(words)


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the heading. Columns with nothing under it are left out."""
    columns = [column for column in zip(*rows) if any(column[1:])]
    lines = ["| " + " | ".join(row) + " |" for row in zip(*columns)]
    return "\n".join([lines[0], "|---" * len(columns) + "|", *lines[1:]])


def table(results: Results, lines: Sequence[Line]) -> str:
    rows = []
    for line in lines:
        for host in HOSTS:
            figures = [results.figure(line.row, host, peer, line.metric) for peer in PEERS]
            if any(figures):
                cells = [number(figure.value) if figure else "" for figure in figures]
                verdict = "; ".join(phrase(one) for one in judge(results, line, host))
                rows.append([line.label, "" if line.row == "libccode" else host, *cells, verdict])
    return markdown([["Work", "Host", *PEERS, "Ratio and target"], *rows]) if rows else ""


def verdicts(results: Results, lines: Sequence[Line]) -> list[Verdict]:
    return [one for line in lines for host in HOSTS for one in judge(results, line, host)]


def summary(results: Results) -> str:
    lines = [line for group in targets.tables(results).values() for line in group]
    judged = [one for one in verdicts(results, lines) if one.judged]
    missed = [one for one in judged if one.missed]
    words = f"{len(judged) - len(missed)} of {len(judged)} targets are met."
    places = [
        one.line.row + ("" if one.line.row == "libccode" else f" on {one.host}") for one in missed
    ]
    if places:
        words += f" The misses are in: {', '.join(dict.fromkeys(places))}."
    failed = [one for one in results.samples() if one.metric == FAILED]
    for place in dict.fromkeys(f"{one.row} of {one.peer} on {one.host}" for one in failed):
        words += f" **{place} failed to run.**"
    return words


def body(results: Results) -> str:
    parts = []
    for title, lines in targets.tables(results).items():
        if text := table(results, lines):
            parts += [f"### {title}", text]
    return "\n\n".join(parts)


def conditions(results: Results) -> str:
    runs = sorted({sample.run for sample in results.samples()} & results.about.keys())
    facts = [
        f"- {key}: {results.about[run][key]}" for key in ("Machine", "Settings") for run in runs
    ]
    return "\n".join(dict.fromkeys(facts))


def overview(results: Results) -> str:
    """What users ask about: hard disks and flash side by side, with no targets."""
    rows = [["Work", "Hard disks", "btrfs on them", "Flash", "btrfs on it"]]
    for label, on_disks, on_flash in targets.OVERVIEW:
        figures = [
            results.figure(row, host, peer, "speed")
            for row, host in ((f"hdd-{on_disks}", HDD), (on_flash, "ext4"))
            for peer in (OURS, "btrfs")
        ]
        rows.append([label, *(number(figure.value) if figure else "" for figure in figures)])
    return markdown(rows)


def update_page(results: Results, page: Path) -> None:
    before, begin, rest = page.read_text(encoding="utf-8").partition(BEGIN)
    _, end, after = rest.partition(END)
    if not (begin and end):
        raise Failure(f"{page}: no place for results between {BEGIN.strip()} and {END.strip()}")
    text = "\n\n".join([overview(results), conditions(results)])
    page.write_text(f"{before}{BEGIN}\n{text}\n\n{END}{after}", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--page", type=Path, help="write into this page; by default, print")
    parser.add_argument("results", type=Path, nargs="+", help="later runs replace earlier ones")
    arguments = parser.parse_args()
    try:
        results = Results(sample for path in arguments.results for sample in load(path))
        if arguments.page:
            update_page(results, arguments.page)
        else:
            print(conditions(results), body(results), summary(results), sep="\n\n")
    except (Failure, OSError, ValueError) as failure:
        sys.exit(f"report: {failure}")


if __name__ == "__main__":
    main()
