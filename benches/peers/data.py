"""The data sets, rounded to single precision so that every program gets the same numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from sklearn.datasets import load_svmlight_file

SPARSE_GAMMAS = {"adult": 0.01, "ijcnn1": 0.05, "reuters": 1.0}
DENSE_FILES = {"smd": "smd/machine-1-6.csv.gz", "shuttle": "shuttle/a.csv.gz"}


@dataclass(frozen=True)
class DataSet:
    name: str
    rows: Any
    """A CSR matrix without stored zeros."""
    gamma: float
    is_dense: bool

    def save(self, path: Path) -> None:
        """Writes a LIBSVM file for the driver; a dense set lists its zeros too."""
        if self.is_dense:
            rows = [list(enumerate(row)) for row in self.rows.toarray().tolist()]
        else:
            lists = self.rows.tolil()
            rows = [
                list(zip(i, v, strict=True))
                for i, v in zip(lists.rows, lists.data, strict=True)
            ]
        lines = (
            " ".join(["1", *(f"{i + 1}:{v:.9g}" for i, v in row)]) + "\n"
            for row in rows
        )
        path.write_text("".join(lines))


def as_rows(matrix: Any) -> Any:
    rows = csr_matrix(matrix).astype(np.float32).astype(np.float64)
    rows.eliminate_zeros()
    rows.indices, rows.indptr = (
        rows.indices.astype(np.int32),
        rows.indptr.astype(np.int32),
    )
    return rows


def load(folder: Path, kernel: str) -> Iterator[DataSet]:
    """Sparse sets are unscaled. Dense ones are standardised for RBF, but scaled to [0, 1] for the
    linear kernel, whose one-class optimum on centred rows is w = 0."""
    for name, gamma in SPARSE_GAMMAS.items():
        matrix = load_svmlight_file(str(folder / "sparse" / f"{name}.svm.gz"))[0]
        yield DataSet(name, as_rows(matrix), gamma, is_dense=False)
    for name, file in DENSE_FILES.items():
        matrix = np.loadtxt(folder / "streams" / file, delimiter=",", skiprows=1)[
            :, :-1
        ]
        if kernel == "rbf":
            centre, spread = matrix.mean(axis=0), matrix.std(axis=0)
        else:
            centre, spread = matrix.min(axis=0), np.ptp(matrix, axis=0)
        scaled = (matrix - centre) / np.where(spread > 0, spread, 1)
        yield DataSet(name, as_rows(scaled), 1 / matrix.shape[1], is_dense=True)


def noise(rows: int, columns: int) -> Any:
    """Steady synthetic data: independent standard normal values."""
    return np.random.default_rng(0).normal(size=(rows, columns))
