"""Timing, and the tables that the benchmark prints, in Markdown."""

import os
import platform
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# Each time is the median of as many runs as start within this many seconds, and at least one.
PATIENCE = 0.3


@dataclass(frozen=True)
class Ratio:
    """The peer's time over ours, for each case of one kind of work."""

    work: str
    against: str
    target: float | None
    cases: list[float]


def timed(work: Callable[[], T], patience: float = PATIENCE) -> tuple[float, T]:
    """The median seconds of `work`, and its last result."""
    times: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if sum(times) > patience:
            return statistics.median(times), result


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print("|---" * len(names) + "|")


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def times(ratio: float) -> str:
    return f"{ratio:.{0 if ratio >= 100 else 1 if ratio >= 1 else 2}f}x"


def print_setting(packages: list[str]) -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    flags = {
        flag for line in lines if line.startswith("flags") for flag in line.split()
    }
    if "disable_dispatch_avx512" in os.environ.get("RUSTFLAGS", ""):
        flags.discard("avx512f")
    widest = next((flag for flag in ["avx512f", "avx2"] if flag in flags), "no AVX2")
    name = names[0] if names else platform.machine()
    print(f"{name}, {os.cpu_count()} cores, {widest}")
    print(", ".join(f"{package} {version(package)}" for package in packages))


def print_summary(ratios: list[Ratio]) -> None:
    ratios = [ratio for ratio in ratios if ratio.cases]
    if ratios:
        print_header("work", "against", "geometric mean", "least", "greatest", "target")
    for ratio in ratios:
        mean = statistics.geometric_mean(ratio.cases)
        verdict = ""
        if ratio.target is not None:
            is_met = mean >= ratio.target and min(ratio.cases) >= min(1, ratio.target)
            verdict = f"{ratio.target:g}x, {'met' if is_met else 'MISSED'}"
        figures = map(times, [mean, min(ratio.cases), max(ratio.cases)])
        print_row(ratio.work, ratio.against, *figures, verdict)
