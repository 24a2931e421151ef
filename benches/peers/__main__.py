"""Times oddwatch beside its peers. From the repository: python3 -m benches.peers DATA"""

import argparse
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

from .build import TARGET, build

PEERS = [
    "libsvm-official",
    "liblinear-official",
    "scikit-learn",
    "river",
    "krcf",
    "drain3",
]
PARTS = ["rbf", "linear", "run", "fleet", "logs", "scoring", "messages"]
HOME = TARGET / "peers"


def enter_environment() -> None:
    """Starts this command again inside its own environment, installing the peers if need be."""
    environment = HOME / "venv"
    if Path(sys.prefix) == environment:
        return
    python, marker = str(environment / "bin" / "python"), environment / "installed"
    wanted = "\n".join(PEERS)
    if not marker.exists() or marker.read_text() != wanted:
        print(f"Installing {', '.join(PEERS)} in {environment}", file=sys.stderr)
        venv.create(environment, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
        marker.write_text(wanted)
    # Idle BLAS threads spin, and would slow whatever is timed next.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    os.execv(python, [python, "-m", "benches.peers", *sys.argv[1:]])


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python3 -m benches.peers", description=__doc__
    )
    parser.add_argument("data", type=Path, help="the folder that holds the data sets")
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run"
    )
    parser.add_argument(
        "--windows",
        nargs="+",
        type=int,
        default=[2048, 4096, 8192, 16384, 32768],
        help="the window sizes for the solvers",
    )
    options = parser.parse_args()
    folders = ["sparse", "streams"]
    if {"logs", "messages"} & set(options.only):
        folders += ["logs", "labelled-logs/openstack"]
    for folder in folders:
        if not (options.data / folder).is_dir():
            parser.error(f"{options.data} does not hold {folder}/")
    for program in ["mawk", "time"]:
        if shutil.which(program) is None:
            parser.error(f"{program} is not installed")
    enter_environment()

    # These need the packages that were just installed.
    from . import fleet, messages, raw_logs, report, solvers, streams

    programs = build()
    report.print_setting(PEERS)
    ratios: list[report.Ratio] = []
    for kernel in ["rbf", "linear"]:
        if kernel in options.only:
            ratios += solvers.compare(
                kernel, options.windows, options.data, programs.driver, HOME
            )
    if "run" in options.only:
        ratios += streams.compare(options.data, programs.oddwatch, HOME)
    if "fleet" in options.only:
        ratios += fleet.compare(programs.oddwatch, HOME)
    if "logs" in options.only:
        ratios += raw_logs.compare(options.data, programs.oddwatch, HOME)
    if "scoring" in options.only:
        solvers.print_scoring(programs.driver, HOME)
    if "messages" in options.only:
        ratios += messages.compare(options.data, programs.oddwatch, HOME)
    report.print_summary(ratios)


if __name__ == "__main__":
    main()
