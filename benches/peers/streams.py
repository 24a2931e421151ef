"""One key's stream, by the clock on the wall."""

import gzip
import json
import sys
from pathlib import Path

import numpy as np

from . import data
from .process import Command, in_turns, once
from .report import Ratio, print_header, print_row, times

STEADY_ROWS, STEADY_COLUMNS = 1_000_000, 16
SMD_ROUNDS, STEADY_ROUNDS = 5, 9
SUM_COLUMNS = "{ for (i = 1; i <= NF; i++) sum += $i } END { print sum }"


def write_steady(path: Path) -> None:
    header = ",".join(f"f{column}" for column in range(STEADY_COLUMNS))
    values = 100 + 10 * data.noise(STEADY_ROWS, STEADY_COLUMNS)
    np.savetxt(path, values, fmt="%.3f", delimiter=",", header=header, comments="")


def compare(folder: Path, oddwatch: Path, scratch: Path) -> list[Ratio]:
    def ours(path: Path, records: int, *flags: str) -> Command:
        """The command, once it has been seen to score every record."""
        command: Command = [oddwatch, "run", path, *flags]
        stats = scratch / "stats.json"
        once([*command, "--stats", stats])
        if json.loads(stats.read_text())["records"] != records:
            sys.exit(f"oddwatch did not score all {records} records of {path}")
        return command

    def row(name: str, records: int, peer: str, theirs: float, own: float) -> float:
        rates = [f"{records / taken:,.0f}" for taken in [theirs, own]]
        print_row(name, f"{records:,}", peer, *rates, times(theirs / own))
        return theirs / own

    print_header("run", "records", "peer", "its records/s", "our records/s", "ratio")
    smd: dict[str, list[float]] = {"krcf": [], "river": []}
    for path in sorted((folder / "streams" / "smd").glob("*.csv.gz")):
        records = gzip.decompress(path.read_bytes()).count(b"\n") - 1
        peers: list[Command] = [
            [sys.executable, "-m", "benches.peers.detect", it, path] for it in smd
        ]
        own, *theirs = in_turns(ours(path, records), *peers, rounds=SMD_ROUNDS)
        for (peer, ratios), cost in zip(smd.items(), theirs, strict=True):
            ratios.append(row(path.name, records, peer, cost.seconds, own.seconds))

    steady = scratch / "steady.csv"
    write_steady(steady)
    costs = in_turns(
        ["mawk", "-F,", SUM_COLUMNS, steady],
        ours(steady, STEADY_ROWS),
        ours(steady, STEADY_ROWS, "--kernel", "linear"),
        rounds=STEADY_ROUNDS,
    )
    mawk, by_rbf, by_linear = (cost.seconds for cost in costs)
    rbf = row("steady", STEADY_ROWS, "mawk", mawk, by_rbf)
    linear = row("steady --kernel linear", STEADY_ROWS, "mawk", mawk, by_linear)
    steady.unlink()
    return [
        Ratio("`run`, the smd streams", "Random Cut Forest", 15, smd["krcf"]),
        Ratio("`run`, the smd streams", "River's half-space trees", None, smd["river"]),
        Ratio(
            "`run`, 16 columns of steady synthetic CSV", "`mawk` summing them", 2, [rbf]
        ),
        Ratio("the same with `--kernel linear`", "`mawk` summing them", 5, [linear]),
    ]
