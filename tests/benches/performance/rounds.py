"""Interleaves measurements, and prints their results."""

import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import TypeVar

Key = TypeVar("Key")
Found = TypeVar("Found")


@dataclass(frozen=True)
class Plan:
    """The settings that all parts of the benchmark share."""

    binary: Path
    rounds: int
    seconds: int


def interleave(rounds: int, runs: Mapping[Key, Callable[[], Found]]) -> dict[Key, list[Found]]:
    """Does each run once in each round, so that a slow spell of the machine affects all runs alike."""
    found: dict[Key, list[Found]] = {key: [] for key in runs}
    for _ in range(rounds):
        for key, run in runs.items():
            found[key].append(run())
            print(key, found[key][-1], file=sys.stderr, flush=True)
    return found


def spread(values: Iterable[float], places: int = 0) -> str:
    """The median, and the range."""
    ordered = sorted(values)
    middle, low, high = (f"{it:,.{places}f}" for it in (median(ordered), ordered[0], ordered[-1]))
    return middle if low == high else f"{middle} ({low} to {high})"


def table(heads: list[str], rows: Iterable[list[str]]) -> None:
    lines = ["| " + " | ".join(cells) + " |" for cells in [heads, *rows]]
    print(lines[0], "|---" * len(heads) + "|", *lines[1:], "", sep="\n", flush=True)
