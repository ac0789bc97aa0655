"""Rounds in, and a Markdown table and an SVG chart out."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import median
from xml.sax.saxutils import escape

from clients import VoidRound


@dataclass
class Result:
    """One kind of work. A smaller figure is better."""

    work: str
    unit: str
    rounds: dict[str, list[float]]

    def median(self, name: str) -> float:
        return median(self.rounds[name])

    def show(self) -> Result:
        print(f"\n| {self.work} | {self.unit} | Range |\n|---|---|---|")
        for name, values in self.rounds.items():
            print(f"| {name} | {number(median(values))} | {number(min(values))} to {number(max(values))} |", flush=True)
        return self

    def compare(self, ours: str, theirs: list[str], target: float) -> None:
        """The ratio is taken within each round, against the best of theirs."""
        best = min(theirs, key=self.median)
        ratio = median(other / own for own, other in zip(self.rounds[ours], self.rounds[best], strict=True))
        print(f"\n{ours}: {ratio:.2f} x {best}; target {target}: {'met' if ratio >= target else 'MISSED'}", flush=True)


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def interleave(work: str, unit: str, rounds: int, measures: Mapping[str, Callable[[], float]]) -> Result:
    """Each round measures every contender once, and starts with another. A void round is run again."""
    names, kept = list(measures), list[dict[str, float]]()
    for turn in range(2 * rounds):
        if len(kept) < rounds:
            try:
                kept.append(
                    {name: measures[name]() for name in names[turn % len(names) :] + names[: turn % len(names)]}
                )
            except VoidRound as failure:
                print(f"A round of '{work}' is void: {failure}", file=sys.stderr)
    if len(kept) < rounds:
        sys.exit(f"Too many rounds of '{work}' were void.")
    return Result(work, unit, {name: [one[name] for one in kept] for name in names}).show()


def chart(results: list[Result]) -> str:
    """A panel of bars for each result, two abreast, with a line for the range."""
    parts, top = list[str](), 0
    for row in range(0, len(results), 2):
        for column, result in enumerate(results[row : row + 2]):
            left, scale = 10 + 430 * column, 220 / max(max(values) for values in result.rounds.values())
            parts.append(f'<text x="{left}" y="{top + 24}" font-weight="bold">{escape(result.work)}</text>')
            for index, (name, values) in enumerate(result.rounds.items()):
                x, y = left + 135, top + 34 + 20 * index
                colour = "#0b6bcb" if name.startswith("Gangplank") else "#b4bac2"
                parts += [
                    f'<text x="{x - 6}" y="{y + 12}" text-anchor="end">{escape(name)}</text>',
                    f'<rect x="{x}" y="{y}" width="{median(values) * scale:.0f}" height="15" fill="{colour}"/>',
                    f'<path d="M{x + min(values) * scale:.0f} {y + 8}H{x + max(values) * scale:.0f}" stroke="#111"/>',
                    f'<text x="{x + max(values) * scale + 6:.0f}" y="{y + 12}">{number(median(values))}</text>',
                ]
        top += 40 + 20 * max(len(result.rounds) for result in results[row : row + 2])
    parts.append(f'<text x="10" y="{top + 18}">Microseconds of proxy CPU for each request. Shorter is better.</text>')
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 870 {top + 30}" font-family="sans-serif" font-size="12">'
    )
    return "\n".join([head, '<rect width="100%" height="100%" fill="#fff"/>', *parts, "</svg>\n"])
