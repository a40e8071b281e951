"""The method in slow, dense NumPy, sharing no code with the package."""

import numpy as np
import quadprog
from scipy.interpolate import BSpline
from scipy.optimize import brentq

import gamboost as gb


def spline(x, knots=20, degree=3):
    low, high = x.min(), x.max()
    spacing = (high - low) / (knots + 1)
    grid = low + spacing * np.arange(-degree, knots + degree + 2)
    return BSpline.design_matrix(x, grid, degree, extrapolate=True).toarray()


def differences(size, order):
    return np.diff(np.eye(size), order, axis=0)


def lam_for(X, K, w, df):
    G = X.T @ (w[:, None] * X)

    def excess(log_lam):
        S = np.linalg.solve(G + np.exp(log_lam) * K, G)
        return np.trace(2 * S - S @ S) - df

    return np.exp(brentq(excess, -8, 25, xtol=1e-13))


def p_spline(x, w, constraint=None, total=False):
    """A learner: design, scaled penalty, constraint rows, and if they are total."""
    X = spline(np.asarray(x))
    K = differences(24, 2).T @ differences(24, 2)
    return X, lam_for(X, K, w, 4) * K, constraint, total


def linear(*columns):
    X = np.column_stack([np.ones(len(columns[0])), *columns])
    return X, 0.0, None, False


def boost(learners, gradient, start, w, mstop, nu):
    """The predictor after each iteration, and the winners."""
    f, selected = [np.full(len(w), start)], []
    totals = [np.zeros(X.shape[1]) for X, *_ in learners]
    systems = [X.T @ (w[:, None] * X) + penalty for X, penalty, *_ in learners]
    for _ in range(mstop):
        u, fits = gradient(f[-1]), []
        for (X, _, C, total), A, so_far in zip(learners, systems, totals, strict=True):
            b = X.T @ (w * u)
            if C is None:
                fits.append(np.linalg.solve(A, b))
            else:
                fits.append(
                    quadprog.solve_qp(A, b, C.T, -(C @ so_far) / nu * total - 1e-13)[0]
                )
        errors = [
            w @ (u - m[0] @ beta) ** 2 for m, beta in zip(learners, fits, strict=True)
        ]
        j = int(np.argmin(errors))
        totals[j] += nu * fits[j]
        selected.append(j)
        f.append(f[-1] + nu * learners[j][0] @ fits[j])
    return np.array(f), selected


def boost_several(learners, loss, gradient, start, w, mstop, nu):
    """The same for several predictors, each with all the learners."""
    path, selected = [[np.full(len(w), value) for value in start]], []
    for _ in range(mstop):
        f, trials = path[-1], []
        for k in range(len(f)):
            u = gradient(f, k)
            u = u / max(np.average(u * u, weights=w), 0.01)
            (_, change), (j,) = boost(learners, lambda _, u=u: u, 0.0, w, 1, nu)
            moved = [own + change * (m == k) for m, own in enumerate(f)]
            trials.append((w @ loss(moved), k * len(learners) + j, moved))
        _, winner, moved = min(trials)
        path.append(moved)
        selected.append(winner)
    return np.array(path), selected


def cox(time, event, w, f):
    """Breslow's negative partial log-likelihood, and the martingale residuals."""
    at_risk = time[None, :] >= time[:, None]
    sums = np.maximum(at_risk @ (w * np.exp(f)), 1e-300)
    expected = np.exp(f) * ((w * event / sums) @ at_risk)
    return w @ (event * (np.log(sums) - f)), event - expected


class Kinked(gb.Family):
    smooth = False

    def loss(self, y, f):
        return (np.abs(y - f) - 1).clip(0)

    def negative_gradient(self, y, f):
        return np.sign(y - f) * (np.abs(y - f) > 1)
