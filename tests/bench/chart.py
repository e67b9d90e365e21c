"""Draws speed ratios and their targets as an SVG bar chart on a logarithmic axis."""

import math
from collections.abc import Sequence
from html import escape

from targets import Verdict

WIDTH, LEFT, RIGHT, TOP, BAR, GAP = 860, 340, 750, 76, 12, 9
COLOURS = {"ext4": "#1f6fb2", "tmpfs": "#e69f00"}


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(words)}</text>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    size = f'width="{width:.1f}" height="{height:.1f}"'
    return f'<rect x="{x:.1f}" y="{y:.1f}" {size} fill="{colour}"/>'


class Axis:
    def __init__(self, values: Sequence[float]) -> None:
        self.low = math.floor(math.log2(min(*values, 0.5)))
        self.high = math.ceil(math.log2(max(*values, 2)))

    def x(self, value: float) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log2(value) - self.low) / (self.high - self.low)

    def draw(self, bottom: float) -> list[str]:
        parts = []
        for power in range(self.low, self.high + 1):
            x = self.x(2.0**power)
            label = f"{2**power}×" if power >= 0 else f"1/{2**-power}"
            parts.append(box(x - 0.5, TOP - 6, 1, bottom - TOP + 6, "#ddd" if power else "#666"))
            parts.append(text(x, TOP - 11, label, 'text-anchor="middle"'))
        return parts


def bar(axis: Axis, y: float, verdict: Verdict) -> list[str]:
    start, end = sorted((axis.x(1), axis.x(verdict.value)))
    parts = [box(start, y, end - start, BAR - 1, COLOURS[verdict.host])]
    if verdict.judged:
        parts.append(box(axis.x(verdict.target.bound) - 1.5, y - 1, 3, BAR + 1, "#000"))
    words = f"{verdict.value:.2f}" + (" missed" if verdict.missed else "")
    colour = "#b00020" if verdict.missed else "#000"
    return parts + [text(RIGHT + 16, y + BAR - 2, words, f'font-size="11" fill="{colour}"')]


def legend() -> list[str]:
    parts = [
        text(12, 24, "Speed of ccodefs as a multiple; further right is faster", 'font-size="15"')
    ]
    for place, (name, colour) in enumerate([*COLOURS.items(), ("target", "#000")]):
        x = 12 + 80 * place
        parts += [box(x, 36, 12 if name in COLOURS else 3, 12, colour), text(x + 17, 46, name)]
    return parts


def draw(verdicts: Sequence[Verdict]) -> str:
    axis = Axis([1, *(x for one in verdicts for x in (one.value, one.target.bound) if x > 0)])
    groups: dict[str, list[Verdict]] = {}
    for verdict in verdicts:
        work = verdict.line.label.rpartition(",")[0]
        groups.setdefault(f"{work} ÷ {verdict.target.name}", []).append(verdict)
    parts = []
    y = TOP
    for label, group in groups.items():
        parts.append(text(LEFT - 12, y + len(group) * BAR / 2 + 4, label, 'text-anchor="end"'))
        for verdict in group:
            parts += bar(axis, y, verdict)
            y += BAR
        y += GAP
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + GAP}" '
        'font-family="sans-serif" font-size="12">'
    )
    background = box(0, 0, WIDTH, y + GAP, "#fff")
    return "\n".join([head, background, *legend(), *axis.draw(y), *parts, "</svg>\n"])
