"""One fit by each peer. The time leaves out building the peer's own form of the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from liblinear import liblinear
from libsvm import svmutil
from scipy.sparse import csr_matrix
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import OneClassSVM

from .report import timed

EPS = 0.001


@dataclass(frozen=True)
class Fit:
    peer: str
    seconds: float
    objective: float
    floor: float
    """The optimum is no lower than this. It differs from `objective` only for LIBLINEAR, which can
    run out of iterations short of the optimum."""


def rbf_fit(peer: str, seconds: float, support: Any, alpha: Any, gamma: float) -> Fit:
    objective = float(alpha @ rbf_kernel(support, gamma=gamma) @ alpha / 2)
    return Fit(peer, seconds, objective, objective)


def by_libsvm(rows: Any, nu: float, gamma: float) -> Fit:
    problem = svmutil.svm_problem(np.ones(rows.shape[0]), rows)
    parameters = svmutil.svm_parameter(f"-s 2 -n {nu} -g {gamma} -e {EPS} -q")
    seconds, model = timed(lambda: svmutil.svm_train(problem, parameters))
    support = rows[np.array(model.get_sv_indices()) - 1]
    return rbf_fit("LIBSVM", seconds, support, np.ravel(model.get_sv_coef()), gamma)


def by_scikit_learn(rows: Any, nu: float, gamma: float) -> Fit:
    # Its dense path is the faster unless the rows are very sparse.
    given = rows.toarray() if rows.shape[1] < 1000 else rows
    seconds, model = timed(lambda: OneClassSVM(nu=nu, gamma=gamma, tol=EPS).fit(given))
    alpha = csr_matrix(model.dual_coef_).toarray()[0]
    return rbf_fit("scikit-learn", seconds, rows[model.support_], alpha, gamma)


def by_liblinear(rows: Any, nu: float) -> Fit:
    problem = liblinear.problem(np.ones(rows.shape[0]), rows)
    parameters = liblinear.parameter(f"-s 21 -n {nu} -e {EPS} -q")
    # The C function itself: the shortest fits are not much longer than the Python wrapper.
    liblinear.liblinear.set_print_string_function(parameters.print_func)
    seconds, model = timed(lambda: liblinear.liblinear.train(problem, parameters))
    w = np.array(liblinear.toPyModel(model).get_decfun()[0])
    objective = float(w @ w / 2)
    # Weak duality: the least that any feasible alpha can make of the gradient, less |w|^2 / 2.
    gradient = np.sort(rows[:, : len(w)] @ w)
    alpha = np.clip(nu * len(gradient) - np.arange(len(gradient)), 0, 1)
    return Fit("LIBLINEAR", seconds, objective, float(alpha @ gradient) - objective)
