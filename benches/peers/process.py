"""What a whole process costs, from start to exit, with its output thrown away."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

Command = Sequence[str | Path]


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    """Of all its threads, in the kernel too."""


def once(command: Command) -> Cost:
    with tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
        _, status, usage = os.wait4(child.pid, 0)
        taken = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode != 0:
            errors.seek(0)
            sys.exit(f"{command[0]} failed: {errors.read().decode()}")
    return Cost(taken, usage.ru_utime + usage.ru_stime)


def in_turns(*commands: Command, rounds: int) -> list[Cost]:
    """Each command's median cost. They take turns, so that a machine whose speed drifts slows
    all alike."""
    costs = [[astuple(once(command)) for command in commands] for _ in range(rounds)]
    return [
        Cost(*map(statistics.median, zip(*runs, strict=True)))
        for runs in zip(*costs, strict=True)
    ]


def peak_bytes(command: Command) -> int:
    """The most memory that was resident. GNU time starts the command, since a child of this
    process would inherit its peak."""
    done = subprocess.run(
        ["time", "--format=%M", *command],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        check=True,
    )
    return 1024 * int(done.stderr.splitlines()[-1])
