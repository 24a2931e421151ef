"""A log whose lines have known kinds, and how well a grouping agrees with them."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Log:
    name: str
    path: Path
    sources: list[str]
    """Each line's level, and its logger if it has one."""
    messages: list[str]
    """Each line without its head."""
    truth: list[str] | None


def grouping_accuracy(found: Sequence[Hashable], truth: Sequence[Hashable]) -> float:
    """Loghub's measure: the share of lines whose group is exactly their true group."""
    found_sizes, true_sizes = Counter(found), Counter(truth)
    shared = Counter(zip(found, truth, strict=True))
    return sum(
        size
        for (group, kind), size in shared.items()
        if size == found_sizes[group] == true_sizes[kind]
    ) / len(truth)
