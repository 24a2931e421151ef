"""Logs as programs write them, judged a minute at a time. Times are CPU time."""

import random
from datetime import timedelta
from functools import partial
from pathlib import Path

from . import drain, openstack
from .process import Command, in_turns
from .report import Ratio, print_header, print_row, timed, times
from .synthetic import START, fill, variables

ACCESS_LINES, ROUNDS = 1_000_000, 5
REQUEST = '"{method} {url} HTTP/1.1" {status} {n} "https://{domain}/"'
AGENTS = [
    "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/126.0 Safari/537.36",
    "curl/8.5.0",
]
COUNT_STATUSES = "{ count[$9]++ } END { for (k in count) print k, count[k] }"
COUNT_WORDS = (
    "{ for (i = 1; i <= NF; i++) count[$i]++ } END { for (k in count) n++; print n }"
)


def write_access_log(path: Path) -> None:
    """Ten synthetic requests a second, in nginx's default format."""
    rng, time = random.Random(0), START
    made = variables(rng)
    clients = [made["ip"]() for _ in range(5000)]
    with path.open("w") as file:
        for _ in range(ACCESS_LINES):
            time += timedelta(seconds=rng.expovariate(10))
            head = f"{rng.choice(clients)} - - [{time:%d/%b/%Y:%T %z}]"
            print(head, fill(REQUEST, made), f'"{rng.choice(AGENTS)}"', file=file)


def compare(folder: Path, oddwatch: Path, scratch: Path) -> list[Ratio]:
    def row(name: str, lines: int, peer: str, theirs: float, own: float) -> float:
        rates = [f"{lines / taken:,.0f}" for taken in [theirs, own]]
        print_row(name, f"{lines:,}", peer, *rates, times(theirs / own))
        return theirs / own

    def beside_mawk(path: Path, program: str) -> list[float]:
        ours: Command = [oddwatch, "run", path, "--bucket", "1m"]
        costs = in_turns(["mawk", program, path], ours, rounds=ROUNDS)
        return [cost.cpu_seconds for cost in costs]

    print_header("--bucket 1m", "lines", "peer", "its lines/s", "our lines/s", "ratio")
    path = scratch / "access.log"
    write_access_log(path)
    access = row("access log", ACCESS_LINES, "mawk", *beside_mawk(path, COUNT_STATUSES))
    path.unlink()

    by_mawk = []
    by_drain: dict[str, list[float]] = {setup: [] for setup in drain.SETUPS}
    for log in openstack.long_logs(folder, scratch):
        mawk, own = beside_mawk(log.path, COUNT_WORDS)
        by_mawk.append(row(log.name, len(log.messages), "mawk", mawk, own))
        for setup, masks in drain.SETUPS.items():
            theirs = timed(partial(drain.group, log.messages, masks))[0]
            by_drain[setup].append(row(log.name, len(log.messages), setup, theirs, own))
    work = "the OpenStack logs, `--bucket 1m`, CPU time"
    return [
        Ratio(
            "an access log, `--bucket 1m`, CPU time",
            "`mawk` counting statuses",
            0.5,
            [access],
        ),
        Ratio(work, "`mawk` counting words", 3, by_mawk),
        *(Ratio(work, setup, 10, cases) for setup, cases in by_drain.items()),
    ]
