"""Hafner, Linton and Tang's formulas, written out with every matrix of order n² formed."""

from functools import reduce
from math import prod

import numpy as np
from scipy import linalg


def vech_pairs(n):
    return [(i, j) for j in range(n) for i in range(j, n)]


def vech(matrix):
    return np.array([matrix[pair] for pair in vech_pairs(len(matrix))])


def duplication(n):
    out = np.zeros((n, n, n * (n + 1) // 2))
    for k, (i, j) in enumerate(vech_pairs(n)):
        out[i, j, k] = out[j, i, k] = 1
    return out.reshape(n * n, -1)


def logs(theta, dims):
    entries, out = iter(theta), []
    for mode, size in enumerate(dims):
        log = np.zeros((size, size))
        for i, j in vech_pairs(size)[mode < len(dims) - 1 :]:
            log[i, j] = log[j, i] = next(entries)
        out.append(log)
    return out


def omega(theta, dims):
    return sum(
        reduce(np.kron, [np.eye(prod(dims[:j])), log, np.eye(prod(dims[j + 1 :]))])
        for j, log in enumerate(logs(theta, dims))
    )


def incidence(dims):
    """E."""
    count = sum(d * (d + 1) // 2 for d in dims) - len(dims) + 1
    return np.column_stack([vech(omega(unit, dims)) for unit in np.eye(count)])


def correlation(matrix):
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def rho(theta, dims):
    factors = [correlation(linalg.expm(log)) for log in logs(theta, dims)]
    return np.concatenate([f[np.triu_indices(len(f), 1)] for f in factors])


def logm(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.log(values) @ vectors.T


def integral(function):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    return sum(w / 2 * function((x + 1) / 2) for x, w in zip(nodes, weights, strict=True))


def log_jacobian(matrix):
    """H."""
    eye = np.eye(len(matrix))
    return integral(lambda t: np.kron(*[np.linalg.inv(t * (matrix - eye) + eye)] * 2))


def exp_jacobian(log):
    """Ψ."""
    return integral(lambda t: np.kron(linalg.expm(t * log), linalg.expm((1 - t) * log)))


def standardization(matrix):
    """P."""
    n = len(matrix)
    symmetrizer = duplication(n) @ np.linalg.pinv(duplication(n))
    return np.eye(n * n) - symmetrizer @ np.kron(np.eye(n), matrix) @ np.diag(np.eye(n).ravel())


def information(log, dims):
    """Υ, at any log matrix."""
    half = exp_jacobian(log) @ duplication(len(log)) @ incidence(dims)
    return half.T @ np.kron(*[linalg.expm(-log)] * 2) @ half / 2


def jacobian(function, point, step=1e-3):
    """Central differences of fourth order, with the variable last."""
    point = np.asarray(point, float)

    def along(unit):
        a, b, c, d = (np.asarray(function(point + k * step * unit)) for k in (-2, -1, 1, 2))
        return (a - 8 * b + 8 * c - d) / (12 * step)

    return np.stack([along(unit) for unit in np.eye(len(point))], axis=-1)


class Paper:
    """The paper's statistics on one panel, with known `variances` or estimated ones."""

    def __init__(self, rows, dims, variances=None):
        self.dims, self.estimated = dims, variances is None
        self.nobs, self.size = rows.shape
        resid = rows - rows.mean(axis=0)
        self.sample_variances = resid.var(axis=0)
        self.z = resid / np.sqrt(self.sample_variances if self.estimated else variances)
        self.matrix = self.z.T @ self.z / self.nobs
        self.log = logm(self.matrix)
        self.incidence = incidence(dims)
        self.duplication = duplication(self.size)

    def log_covariance(self, moments="sample"):
        """Ŝ."""
        inverse = np.linalg.pinv(self.duplication)
        if moments == "sample":
            fourth = np.cov([np.kron(z, z) for z in self.z], rowvar=False, bias=True)
        else:
            fourth = 2 * self.duplication @ inverse @ np.kron(self.matrix, self.matrix)
        outer = inverse @ log_jacobian(self.matrix)
        if self.estimated:
            outer = outer @ standardization(self.matrix)
        return outer @ fourth @ outer.T

    def weight(self, name):
        if name == "identity":
            return np.eye(len(self.incidence))
        inverse, variances = np.linalg.pinv(self.duplication), np.diag(self.sample_variances)
        return np.linalg.inv(inverse @ np.kron(variances, variances) @ inverse.T)

    def projection(self, weight):
        weighted = self.incidence.T @ weight
        return np.linalg.solve(weighted @ self.incidence, weighted)

    def md(self, weight):
        return self.projection(weight) @ vech(self.log)

    def md_cov(self, weight, moments="sample"):
        """Ĵ / T."""
        projection = self.projection(weight)
        return projection @ self.log_covariance(moments) @ projection.T / self.nobs

    def optimal(self, moments):
        """The estimated entries of θ, which they are, their covariance, and the χ² statistic."""
        random = np.array([i != j or not self.estimated for i, j in vech_pairs(self.size)])
        which = self.incidence[random].any(axis=0)
        design, target = self.incidence[random][:, which], vech(self.log)[random]
        weight = np.linalg.inv(self.log_covariance(moments)[np.ix_(random, random)])
        inverse = np.linalg.inv(design.T @ weight @ design)
        theta = inverse @ design.T @ weight @ target
        gap = target - design @ theta
        return theta, which, inverse / self.nobs, self.nobs * gap @ weight @ gap

    def score(self, theta):
        log = omega(theta, self.dims)
        precision = linalg.expm(-log)
        gap = (precision @ self.matrix @ precision - precision).ravel()
        return self.nobs / 2 * gap @ exp_jacobian(log) @ self.duplication @ self.incidence

    def hessian(self, theta):
        """From -T/2 tr(A exp(-Ω)), whose second derivative is a corner of a block exponential."""
        log, n = omega(theta, self.dims), self.size
        units = [omega(unit, self.dims) for unit in np.eye(len(theta))]
        zero = np.zeros((n, n))

        def ordered(a, b):
            block = np.block([[-log, a, zero], [zero, -log, b], [zero, zero, -log]])
            return np.vdot(self.matrix, linalg.expm(block)[:n, 2 * n :])

        half = np.array([[ordered(a, b) for a in units] for b in units])
        return -self.nobs / 2 * (half + half.T)

    def one_step(self, kind):
        theta = self.md(self.weight("identity"))
        at = self.log if kind == "sample" else omega(theta, self.dims)
        return theta + np.linalg.solve(information(at, self.dims), self.score(theta)) / self.nobs


def robust_statistic(rows, covariance, dims, estimated):
    """z and ν for a known zero mean, projecting each w w' - I off the model by least squares."""
    n = len(covariance)
    root = np.linalg.cholesky(covariance)
    white = np.linalg.solve(root, rows.T).T
    directions = [omega(unit, dims) for unit in np.eye(incidence(dims).shape[1])]
    if estimated:
        changes = [np.linalg.solve(root, np.diag(unit) @ root) for unit in np.eye(n)]
        directions += [change + change.T for change in changes]
    basis = linalg.orth(np.column_stack([direction.ravel() for direction in directions]), 1e-9)
    residuals = np.array([(np.outer(w, w) - np.eye(n)).ravel() for w in white])
    residuals -= residuals @ basis @ basis.T
    kernel = residuals @ residuals.T
    np.fill_diagonal(kernel, 0)
    variance = 2 * (kernel**2).sum()
    skewness = 8 * np.trace(kernel @ kernel @ kernel) / variance**1.5
    return kernel.sum() / np.sqrt(variance), 8 / skewness**2
