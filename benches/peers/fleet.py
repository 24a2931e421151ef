"""Many keys in one stream: a week of synthetic hosts, each with a row a minute."""

from datetime import timedelta
from pathlib import Path

import numpy as np

from .process import Command, in_turns, peak_bytes
from .report import Ratio, print_header, print_row, times
from .synthetic import START

KEYS, MINUTES, ROUNDS = 300, 7 * 1440, 3
FEATURES = ["cpu", "memory", "requests", "latency"]
SUM_BY_KEY = (
    "{ for (i = 3; i <= NF; i++) sum[$2] += $i } END { for (k in sum) print k, sum[k] }"
)
MOST_BYTES_A_KEY = 200_000


def write(path: Path, keys: int) -> None:
    """Each feature of each host follows the day, with its own level and its own noise."""
    rng = np.random.default_rng(0)
    levels = rng.uniform(20, 80, size=(keys, len(FEATURES)))
    with path.open("w") as file:
        print("time", "host", *FEATURES, sep=",", file=file)
        for minute in range(MINUTES):
            time = f"{START + timedelta(minutes=minute):%FT%TZ}"
            day = 1 + 0.3 * np.sin(2 * np.pi * minute / 1440)
            values = levels * (day + 0.05 * rng.normal(size=levels.shape))
            file.writelines(
                f"{time},web-{key},{a:.2f},{b:.2f},{c:.2f},{d:.2f}\n"
                for key, (a, b, c, d) in enumerate(values.tolist())
            )


def compare(oddwatch: Path, scratch: Path) -> list[Ratio]:
    fleet, few = scratch / "fleet.csv", scratch / "few.csv"
    write(fleet, KEYS)
    write(few, KEYS // 10)

    def run(path: Path, season: str) -> Command:
        return [oddwatch, "run", path, "--key", "host", "--season", season]

    print_header("fleet", "records/s", "CPU s", "mawk's CPU s", "ratio", "KB a key")
    ratios = []
    for season in ["day", "auto"]:
        mawk, ours = in_turns(
            ["mawk", "-F,", SUM_BY_KEY, fleet], run(fleet, season), rounds=ROUNDS
        )
        # The difference leaves out what the process needs for any number of keys.
        more = peak_bytes(run(fleet, season)) - peak_bytes(run(few, season))
        each = more / (KEYS - KEYS // 10)
        ratio = mawk.cpu_seconds / ours.cpu_seconds
        print_row(
            f"{KEYS} keys, --season {season}",
            f"{KEYS * MINUTES / ours.seconds:,.0f}",
            *(f"{cost.cpu_seconds:.2f}" for cost in [ours, mawk]),
            times(ratio),
            f"{each / 1000:.0f}" + (", MISSED" if each > MOST_BYTES_A_KEY else ""),
        )
        work = f"{KEYS} keys, `--season {season}`, CPU time"
        ratios.append(Ratio(work, "`mawk` summing by key", 0.25, [ratio]))
    fleet.unlink()
    few.unlink()
    return ratios
