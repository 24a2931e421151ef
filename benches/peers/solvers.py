"""Cold solves, warm retrains and scoring.

Our window slides eight times by 1/64, and the retrain time is the mean of those. The peers have no
warm start, so one fit of the last window stands for both their cold solve and their refit. We solve
that same window cold too, and both of our optima must agree with theirs.
"""

import itertools
import json
import subprocess
import sys
from pathlib import Path

from . import data, fits
from .report import PATIENCE, Ratio, print_header, print_row, times

NUS = [0.02, 0.1]
SLIDES = 8
AGREEMENT = 1e-5


def drive(driver: Path, path: Path, window: int, **case: object) -> dict[str, float]:
    common = {"eps": fits.EPS, "slides": SLIDES, "patience": PATIENCE, "scoring": False}
    case = {
        "path": str(path),
        "window": window,
        "slide": window // 64,
        **common,
        **case,
    }
    result: dict[str, float] = json.loads(
        subprocess.check_output([driver, json.dumps(case)])
    )
    return result


def disagreement(ours: dict[str, float], theirs: list[fits.Fit]) -> float:
    """The greatest relative difference of optima. Exits if one is more than rounding."""
    worst = 0.0
    for fit, key in itertools.product(theirs, ["cold_objective", "warm_objective"]):
        slack = AGREEMENT * abs(fit.objective)
        if not fit.floor - slack <= ours[key] <= fit.objective + slack:
            sys.exit(f"The optima differ: our {key} is {ours[key]}, against {fit}")
        worst = max(worst, ours[key] / fit.objective - 1, key=abs)
    return worst


def compare(
    kernel: str, windows: list[int], folder: Path, driver: Path, scratch: Path
) -> list[Ratio]:
    is_rbf = kernel == "rbf"
    cold: list[float] = []
    warm: list[float] = []
    print_header(
        kernel,
        "rows",
        "nu",
        "peer",
        "its ms",
        "cold ms",
        "ratio",
        "warm ms",
        "ratio",
        "optima differ",
    )
    for data_set in data.load(folder, kernel):
        path = scratch / "rows.svm"
        data_set.save(path)
        width = data_set.rows.shape[1] if data_set.is_dense else None
        gamma = data_set.gamma if is_rbf else None
        for window, nu in itertools.product(windows, NUS):
            rows = data_set.rows[SLIDES * (window // 64) :][:window]
            if rows.shape[0] < window:
                continue
            if gamma is None:
                theirs = [fits.by_liblinear(rows, nu)]
            else:
                theirs = [
                    fits.by_libsvm(rows, nu, gamma),
                    fits.by_scikit_learn(rows, nu, gamma),
                ]
            ours = drive(driver, path, window, width=width, gamma=gamma, nu=nu)
            best = min(theirs, key=lambda fit: fit.seconds)
            cells = [f"{1000 * best.seconds:.2f}"]
            for seconds, ratios in [
                (ours["cold_seconds"], cold),
                (ours["warm_seconds"], warm),
            ]:
                ratios.append(best.seconds / seconds)
                cells += [f"{1000 * seconds:.2f}", times(ratios[-1])]
            difference = f"{disagreement(ours, theirs):.0e}"
            print_row(data_set.name, window, nu, best.peer, *cells, difference)

    name, peer = (
        ("RBF", "the faster of LIBSVM and scikit-learn")
        if is_rbf
        else (kernel, "LIBLINEAR")
    )
    return [
        Ratio(f"{name} cold solve", peer, 35 if is_rbf else 4, cold),
        Ratio(
            f"{name} retrain after a slide of 1/64",
            "its refit",
            350 if is_rbf else 14,
            warm,
        ),
    ]


def print_scoring(driver: Path, scratch: Path) -> None:
    """Counts one multiply-add for each column of each support vector; the exponential is extra."""
    print_header(
        "scoring, columns", "support vectors", "ns a row", "G/s", "peak G/s", "share"
    )
    for width in [8, 32, 76]:
        path, rows = scratch / "rows.svm", data.as_rows(data.noise(4096, width))
        data.DataSet("noise", rows, 1 / width, is_dense=True).save(path)
        ours = drive(
            driver, path, 2048, width=width, gamma=1 / width, nu=0.3, scoring=True
        )
        seconds, peak = ours["score_seconds"], ours["peak_rate"]
        rate = ours["support_vectors"] * width / seconds
        rates = [f"{rate / 1e9:.1f}", f"{peak / 1e9:.1f}", f"{rate / peak:.0%}"]
        print_row(width, ours["support_vectors"], f"{seconds * 1e9:.0f}", *rates)
