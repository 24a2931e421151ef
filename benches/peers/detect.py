"""A streaming peer as a process: scores, then learns, each row of a gzipped, labelled CSV file."""

import gzip
import sys
from collections.abc import Callable
from typing import Any

Detector = Callable[[list[float]], float]


def random_cut_forest(width: int) -> Detector:
    from krcf import RandomCutForest

    forest = RandomCutForest(
        {"dimensions": width, "shingle_size": 1, "num_trees": 30, "sample_size": 256}
    )

    def detect(row: list[float]) -> float:
        score = float(forest.score(row))
        forest.update(row)
        return score

    return detect


def half_space_trees(_width: int) -> Detector:
    from river.anomaly import HalfSpaceTrees

    # It expects values in [0, 1], which the smd streams are.
    trees: Any = HalfSpaceTrees(seed=0)

    def detect(row: list[float]) -> float:
        features = dict(enumerate(row))
        score = float(trees.score_one(features))
        trees.learn_one(features)
        return score

    return detect


def main(peer: str, path: str) -> None:
    with gzip.open(path, "rt") as lines:
        width = next(lines).count(",")
        detect = {"krcf": random_cut_forest, "river": half_space_trees}[peer](width)
        for line in lines:
            print(detect([float(cell) for cell in line.split(",")[:width]]))


if __name__ == "__main__":
    main(*sys.argv[1:])
