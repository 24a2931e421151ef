"""Kinds of message: how well and how fast oddwatch and drain3 group a log's lines."""

import subprocess
import sys
from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path

from . import drain, openstack, synthetic
from .labelled import Log, grouping_accuracy
from .process import Command, in_turns
from .report import Ratio, print_header, print_row, timed, times

# drain3 takes a line at a time, so the lines of a stack trace must be records for both.
FLAGS = ["--multiline", "off"]
NOTE = """
Accuracy is the share of lines whose group is exactly their true group. OpenStack's truth is
model-labelled by rule. oddwatch is timed as a process that reads whole lines; drain3 as a loop
over messages in memory, with their heads cut off. Its groups are then split by level and logger."""


def our_groups(oddwatch: Path, log: Log) -> list[bytes]:
    done = subprocess.run(
        [oddwatch, "messages", log.path, "--each", *FLAGS],
        capture_output=True,
        check=False,
    )
    if done.returncode != 0:
        sys.exit(f"{oddwatch} failed: {done.stderr.decode()}")
    groups = [line.partition(b"\t")[0] for line in done.stdout.splitlines()]
    if len(groups) != len(log.messages):
        sys.exit(
            f"oddwatch grouped {len(groups)} of {log.path}'s {len(log.messages)} lines"
        )
    return groups


def compare_on(log: Log, oddwatch: Path) -> dict[str, float]:
    """Prints a row for each program, and returns each setup's time over ours."""

    def row(program: str, groups: Sequence[Hashable], taken: float, ratio: str) -> None:
        true_kinds = accuracy = ""
        if log.truth is not None:
            true_kinds = str(len(set(log.truth)))
            accuracy = f"{grouping_accuracy(groups, log.truth):.3f}"
        figures = true_kinds, len(set(groups)), accuracy, f"{len(groups) / taken:,.0f}"
        print_row(log.name, f"{len(groups):,}", program, *figures, ratio)

    listing: Command = [oddwatch, "messages", log.path, "--json", *FLAGS]
    own = in_turns(listing, rounds=5)[0].seconds
    row("oddwatch", our_groups(oddwatch, log), own, "")
    ratios = {}
    for setup, masks in drain.SETUPS.items():
        theirs, clusters = timed(partial(drain.group, log.messages, masks), patience=2)
        ratios[setup] = theirs / own
        # The truth tells levels and loggers apart, and drain3 was not shown them.
        groups = list(zip(log.sources, clusters, strict=True))
        row(setup, groups, theirs, times(theirs / own))
    return ratios


def compare(folder: Path, oddwatch: Path, scratch: Path) -> list[Ratio]:
    figures = "true kinds", "kinds found", "accuracy", "lines/s", "ratio"
    print_header("messages", "lines", "program", *figures)
    on_synthetic = [compare_on(log, oddwatch) for log in synthetic.logs(scratch)]
    on_openstack = [
        compare_on(log, oddwatch) for log in openstack.logs(folder, scratch)
    ]
    print(NOTE)
    return [
        Ratio(f"`messages`, {work}", setup, None, [case[setup] for case in cases])
        for work, cases in [
            ("the synthetic logs", on_synthetic),
            ("the OpenStack logs", on_openstack),
        ]
        for setup in drain.SETUPS
    ]
