#!/usr/bin/env python3
"""Repeats the papers' experiments with oddwatch.

Plots the convergence of the linear solvers, and prints as Markdown what shrinking, pruning and
screening each gain. Operations do not depend on the machine's load; seconds do.
"""

import argparse
import gzip
import itertools
import json
import os
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parent.parent

Summary = dict[str, Any]

# As in the paper, the five methods run without shrinking. The slow ones are cut short.
METHODS = {
    "greedy-2cd": "--solver greedy-2cd --max-steps 1000",
    "cyclic-2cd": "--solver cyclic-2cd --max-steps 8000000",
    "cyclic-4cd-greedy": "--solver cyclic-4cd-greedy --max-steps 8000000",
    "cyclic-greedy-cyclic": "--solver cyclic-greedy-cyclic",
    "greedy-r-cyclic": "--no-shrink",
    "greedy-r-cyclic, shrinking": "",
}
ACCURACY = 1e-5
PLOTTED_ACCURACY = 1e-7
GAMMAS = {"adult": 0.01, "ijcnn1": 0.05, "reuters": 1.0}
KERNEL_ROWS = 4000
GRID_STEPS = 10
GAIN_TITLES = ["operations, on", "off", "gain", "ms, on", "off", "gain"]


@dataclass(frozen=True)
class Lab:
    binary: Path
    data: Path
    scratch: Path
    repeats: int

    def run(
        self, command: str, rows: Path, flags: str, *more: str | Path
    ) -> list[Summary]:
        words = [
            self.binary,
            command,
            rows,
            "--save",
            os.devnull,
            *flags.split(),
            *more,
        ]
        done = subprocess.run(words, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise SystemExit(f"{command} {rows} {flags}\n{done.stderr}")
        return [json.loads(line) for line in done.stdout.splitlines()]

    def sparse(self, name: str, rows: int | None = None) -> Path:
        path = self.scratch / f"{name}-{rows}.svm"
        if not path.exists():
            with gzip.open(self.data / "sparse" / f"{name}.svm.gz") as lines:
                path.write_bytes(b"".join(itertools.islice(lines, rows)))
        return path

    def trace(self, rows: Path, flags: str) -> list[Summary]:
        path = self.scratch / "trace"
        self.run("train", rows, flags, "--trace", path)
        return [json.loads(line) for line in path.read_text().splitlines()]

    def gain(
        self, command: str, rows: Path, flags: str, switch: str, share: str
    ) -> list[str]:
        """The share of rows set aside, and the cost without and with the `switch` that ends it."""
        # The first point of a grid is a cold solve, which screening has no part in.
        first = 1 if command == "tune" else 0
        on, off = (
            [
                self.run(command, rows, f"{flags} {extra}")[first:]
                for _ in range(self.repeats)
            ]
            for extra in ("", switch)
        )
        for ours, plain in zip(on[0], off[0], strict=True):
            # No objective is further from the optimum than the tolerance times the sum of alpha.
            slack = 1e-3 * ours["support_vectors"]
            is_solved = ours["converged"] and plain["converged"]
            if not is_solved or abs(ours["objective"] - plain["objective"]) > slack:
                raise SystemExit(
                    f"{switch} changed the optimum: {ours} against {plain}"
                )

        def least(runs: list[list[Summary]], field: str) -> float:
            return float(min(sum(point[field] for point in run) for run in runs))

        work = least(on, "operations"), least(off, "operations")
        time = least(on, "solve_seconds"), least(off, "solve_seconds")
        return [
            f"{least(on, share) / len(on[0]):.1%}",
            *(f"{count:,.0f}" for count in work),
            f"{work[1] / work[0]:.2f}",
            *(f"{1000 * seconds:.1f}" for seconds in time),
            f"{time[1] / time[0]:.2f}",
        ]


def print_table(
    title: str, titles: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    print(f"\n## {title}\n")
    for row in itertools.chain([titles, ["---"] * len(titles)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def convergence(lab: Lab, plot: Path) -> None:
    """Figure 2 of Chou, Lin and Lin."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    cases = list(itertools.product(["one-class", "svdd"], ["adult", "ijcnn1"]))
    reached: dict[str, list[str]] = {method: [] for method in METHODS}
    for place, (kind, name) in enumerate(cases, start=1):
        rows, flags = lab.sparse(name), f"--scale none --nu 0.1 --kind {kind}"
        exact = lab.run("train", rows, f"{flags} --eps 1e-5")[0]
        optimum, eps = exact["objective"], 1e-4 * abs(exact["rho"])
        axes = figure.add_subplot(2, 2, place)
        for method, choice in METHODS.items():
            trace = lab.trace(rows, f"{flags} {choice} --eps {eps}")
            work = [point["operations"] for point in trace]
            errors = [abs(point["objective"] / optimum - 1) for point in trace]
            axes.loglog(work, errors, label=method)
            enough = (
                count
                for count, error in zip(work, errors, strict=True)
                if error <= ACCURACY
            )
            reached[method].append(
                next((f"{count:,}" for count in enough), f"over {work[-1]:,}")
            )
        axes.set(
            title=f"{name}, {kind}", xlabel="row operations", ylabel="relative error"
        )
        axes.set_ylim(bottom=PLOTTED_ACCURACY)
        axes.grid(alpha=0.3)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3
    )
    plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(plot, dpi=90)
    print_table(
        f"Operations to within {ACCURACY:g} of the optimum, at nu 0.1 (plotted in {plot})",
        ["method", *(f"{name}, {kind}" for kind, name in cases)],
        ([method, *counts] for method, counts in reached.items()),
    )


def shrinking(lab: Lab) -> None:
    def row(name: str, nu: float) -> list[object]:
        flags = f"--scale none --nu {nu}"
        return [
            name,
            nu,
            *lab.gain("train", lab.sparse(name), flags, "--no-shrink", "pruned_share"),
        ]

    cases = itertools.product(GAMMAS, [0.01, 0.1])
    print_table(
        "Shrinking",
        ["set", "nu", "shrunk", *GAIN_TITLES],
        itertools.starmap(row, cases),
    )


def pruning(lab: Lab) -> None:
    def row(name: str, nu: float) -> list[object]:
        rows = lab.sparse(name, KERNEL_ROWS)
        flags = f"--scale none --kernel rbf --gamma {GAMMAS[name]} --nu {nu}"
        return [name, nu, *lab.gain("train", rows, flags, "--no-prune", "pruned_share")]

    cases = itertools.product(GAMMAS, [0.02, 0.1])
    print_table(
        "Pruning", ["set", "nu", "pruned", *GAIN_TITLES], itertools.starmap(row, cases)
    )


def screening(lab: Lab) -> None:
    def row(model: str, step: float) -> list[object]:
        rows = lab.data / "streams/asd/omi-01.csv.gz"
        flags = (
            f"{model} --screen --holdout 0 --nu 0.3:{0.3 + GRID_STEPS * step}:{step}"
        )
        return [
            f"`{model}`",
            step,
            *lab.gain("tune", rows, flags, "--no-screen", "screened"),
        ]

    models = [
        "--kernel rbf",
        "--kernel rbf --no-prune",
        "--kernel linear",
        "--kernel linear --no-shrink",
        "--kind nu-svm --label label",
    ]
    cases = itertools.product(models, [0.001, 0.01, 0.05])
    titles = ["model", "step", "screened", *GAIN_TITLES]
    print_table("Screening", titles, itertools.starmap(row, cases))


def main() -> None:
    gains = {"shrinking": shrinking, "pruning": pruning, "screening": screening}
    data = os.environ.get("ODDWATCH_DATA", ROOT.parent / "shared/data")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/oddwatch")
    parser.add_argument("--data", type=Path, default=data, help="the public data sets")
    parser.add_argument("--plot", type=Path, default=ROOT / "target/convergence.png")
    parser.add_argument("--repeats", type=int, choices=range(1, 10), default=3)
    parser.add_argument("--only", choices=["convergence", *gains], action="append")
    args = parser.parse_args()
    for path, remedy in [
        (args.binary, "cargo build --release"),
        (args.data, "give --data"),
    ]:
        if not path.exists():
            parser.error(f"{path} is missing: {remedy}")
    with tempfile.TemporaryDirectory() as scratch:
        lab = Lab(args.binary.resolve(), args.data, Path(scratch), args.repeats)
        for name in args.only or ["convergence", *gains]:
            if name == "convergence":
                convergence(lab, args.plot)
            else:
                gains[name](lab)


if __name__ == "__main__":
    main()
