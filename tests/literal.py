"""The paper's equations, written as they are printed. Nothing here comes from xfpca.

Profiles are (profile, level) arrays, one per variable, NaN where nothing was measured. Levels are
shared, (level,), or differ by profile, (profile, level). Symbols are the paper's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag, cho_factor, cho_solve

EARTH_RADIUS = 6371.0  # km


class Splines:
    """Cubic B-splines on breakpoints that include both ends."""

    def __init__(self, breaks):
        self.breaks = np.asarray(breaks, dtype=float)
        self.size = len(self.breaks) + 2
        self.phi = BSpline(np.pad(self.breaks, 3, mode="edge"), np.eye(self.size), 3)

    @classmethod
    def even(cls, domain, size):
        return cls(np.linspace(*domain, size - 2))

    def contains(self, z):
        return (z >= self.breaks[0]) & (z <= self.breaks[-1])

    def inner_products(self, derivative=0):
        """Four Gauss points an interval are exact for the product of two cubics."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        half = np.diff(self.breaks)[:, None] / 2
        values = self.phi((self.breaks[:-1, None] + half * (nodes + 1)).ravel(), derivative)
        return values.T @ ((half * weights).reshape(-1, 1) * values)

    def smooth(self, z, y, smoothing):
        """Minimise the sum of squares plus smoothing times the integral of f''²."""
        if z.ndim == 2:
            return np.vstack(
                [self.smooth(a, b[None], smoothing) for a, b in zip(z, y, strict=True)]
            )
        inside = self.contains(z)
        design = self.phi(z[inside])
        normal = design.T @ design + smoothing * self.inner_products(2)
        return np.linalg.solve(normal, design.T @ y[:, inside].T).T


def distance(longitude, latitude, to_longitude, to_latitude):
    """Great-circle km, by the haversine formula."""
    a, b, c, d = map(np.radians, (longitude, latitude, to_longitude, to_latitude))
    h = np.sin((d - b) / 2) ** 2 + np.cos(b) * np.cos(d) * np.sin((c - a) / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(h.clip(0, 1)))


@dataclass
class Components:
    """A weighted PCA: mean coefficients, V, eigenvalues, and the modes' coefficients β."""

    mean: np.ndarray
    V: np.ndarray
    eigenvalues: np.ndarray
    B: np.ndarray


class Paper:
    """The learning set, smoothed once. ``noise`` gives standard errors in place of residuals."""

    def __init__(self, splines, z, profiles, smoothing, noise=None):
        self.splines, self.noise = splines, noise
        profiles = [np.asarray(y, dtype=float) for y in profiles]
        weights = np.broadcast_to(smoothing, len(profiles))
        alphas = [splines.smooth(z, y, w) for y, w in zip(profiles, weights, strict=True)]
        self.alpha = np.hstack(alphas)
        self.parts = [slice(i * splines.size, (i + 1) * splines.size) for i in range(len(alphas))]
        if noise is None:
            inside = splines.contains(z)
            self.z = z[inside]
            self.sigma2 = [
                ((y[:, inside] - alpha @ splines.phi(self.z).T) ** 2).mean(0)
                for y, alpha in zip(profiles, alphas, strict=True)
            ]
        self.W = block_diag(*[splines.inner_products()] * len(alphas))
        values, vectors = np.linalg.eigh(self.W)
        self.W_root = vectors * values**0.5 @ vectors.T
        self.W_inverse_root = vectors * values**-0.5 @ vectors.T

    def noise_variance(self, variable, z):
        if self.noise is not None:
            return np.full(len(z), self.noise[variable] ** 2)
        return np.interp(z, self.z, self.sigma2[variable])

    def pca(self, weights=None):
        """Equal weights give the global fit; any others a local one, with its own τ."""
        omega = np.ones(len(self.alpha)) if weights is None else weights
        omega = omega / omega.sum()
        mean = omega @ self.alpha
        C = self.alpha - mean
        V = C.T @ (omega[:, None] * C)
        tau2 = [np.trace(V[part, part] @ self.W[part, part]) for part in self.parts]
        M_root = np.diag(np.repeat(tau2, self.splines.size) ** -0.5)
        values, b = np.linalg.eigh(M_root @ self.W_root @ V @ self.W_root @ M_root)
        beta = np.linalg.inv(M_root) @ self.W_inverse_root @ b
        return Components(mean, V, values[::-1], beta[:, ::-1])

    def complete(self, pca, z, profile, levels, n_modes=None, joint=False):
        """One profile's scores, and its curves and their variances on ``levels``, by variable.

        The variance is the paper's band, in which each variable is conditioned on itself alone.
        ``joint`` conditions on all variables instead.
        """
        seen = [self.splines.contains(z) & ~np.isnan(y) for y in profile]
        Y = np.concatenate([y[own] for y, own in zip(profile, seen, strict=True)])
        Phi = block_diag(*[self.splines.phi(z[own]) for own in seen])
        sigma2 = np.concatenate([self.noise_variance(i, z[own]) for i, own in enumerate(seen)])
        Sigma = Phi @ pca.V @ Phi.T + np.diag(sigma2)
        eigenvalues, B = pca.eigenvalues[:n_modes], pca.B[:, :n_modes]
        H = eigenvalues[:, None] * (Phi @ B).T
        scores = H @ cho_solve(cho_factor(Sigma), Y - Phi @ pca.mean)

        phi, owner = self.splines.phi(levels), np.repeat(range(len(seen)), np.sum(seen, axis=1))
        curves, variances = [], []
        for i, part in enumerate(self.parts):
            rows = np.flatnonzero(joint | (owner == i))
            own = H[:, rows]
            Q = np.diag(eigenvalues) - own @ np.linalg.solve(Sigma[np.ix_(rows, rows)], own.T)
            xi = phi @ B[part]
            curves.append(phi @ pca.mean[part] + xi @ scores)
            variances.append(((xi @ Q) * xi).sum(1))
        return scores, np.array(curves), np.array(variances)


def kernel_weights(longitudes, latitudes, longitude, latitude, bandwidth):
    """Gaussian weights, up to a factor. A learning profile without a position gets none."""
    exponent = -0.5 * (distance(longitudes, latitudes, longitude, latitude) / bandwidth) ** 2
    return np.nan_to_num(np.exp(exponent - np.nanmax(exponent)))


NAMES = ("temperature", "salinity")


def learn(ds, splines, smoothing, noise=None):
    """From a Dataset of complete profiles in standard form."""
    return Paper(splines, ds.depth.values, [ds[name].values for name in NAMES], smoothing, noise)


def complete_all(paper, learning, targets, levels, bandwidth=None, **options):
    """Scores (profile, mode), then curves and variances (profile, variable, level).

    With a bandwidth, each target that has a position gets a PCA of its own.
    """
    overall, results = paper.pca(), []
    places = learning.longitude.values, learning.latitude.values
    values = np.stack([targets[name].values for name in NAMES], axis=1).astype(float)
    depths = np.broadcast_to(targets.depth.values, values[:, 0].shape)
    for z, profile, longitude, latitude in zip(
        depths, values, targets.longitude.values, targets.latitude.values, strict=True
    ):
        pca = overall
        if bandwidth is not None and not np.isnan(longitude + latitude):
            pca = paper.pca(kernel_weights(*places, longitude, latitude, bandwidth))
        results.append(paper.complete(pca, z, profile, levels, **options))
    return tuple(np.array(column) for column in zip(*results, strict=True))
