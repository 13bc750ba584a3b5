"""What a careful NumPy user would write: one sort, and no Python loop over rows or clusters."""

import numpy as np
from scipy.stats import rankdata


def _levels(score):
    """Each row's rank among the distinct scores."""
    order = np.argsort(score)
    ordered = score[order]
    level = np.empty(len(score), int)
    level[order] = np.cumsum(np.concatenate([[False], ordered[1:] != ordered[:-1]]))
    return level


def _deviations(y, level, weight=None):
    mass = np.bincount(2 * level + y, weight, 2 * len(y)).reshape(-1, 2)
    below = mass.cumsum(0)
    total = below[-1].copy()
    below = (below - mass / 2) / total
    placement = np.where(y, below[level, 0], 1 - below[level, 1])
    value = mass[:, 1] @ below[:, 0] / total[1]
    return value, placement - value, total


def _by_cluster(slot, values, clusters):
    return np.bincount(slot, values, 2 * clusters).reshape(2, clusters)


def _variance(terms, counts):
    (f0, f1), (n0, n1), n = terms, np.count_nonzero(counts, 1), np.count_nonzero(counts.sum(0))
    return n0 / (n0 - 1) * (f0 @ f0) + n1 / (n1 - 1) * (f1 @ f1) + 2 * n / (n - 1) * (f0 @ f1)


def clustered_auc(y, score, cluster, clusters):
    value, deviation, total = _deviations(y, _levels(score))
    slot = y * clusters + cluster
    terms = _by_cluster(slot, deviation, clusters) / total[:, None]
    return value, _variance(terms, _by_cluster(slot, None, clusters))


def textbook_auc(y, score, cluster, clusters):
    """The same from three sets of mid-ranks, as the usual DeLong snippets find placements."""
    gap = rankdata(score)
    gap[y] -= rankdata(score[y])
    gap[~y] -= rankdata(score[~y])
    total = np.bincount(y)
    placement = np.where(y, gap / total[0], 1 - gap / total[1])
    value, slot = placement[y].mean(), y * clusters + cluster
    terms = _by_cluster(slot, placement - value, clusters) / total[:, None]
    return value, _variance(terms, _by_cluster(slot, None, clusters))


def _optimal_shares(counts, sums, squares):
    variance = squares / counts.sum(1)
    pairs = np.maximum((counts * (counts - 1)).sum(1), 1)
    rho = np.clip(((sums**2).sum(1) - squares) / pairs / variance, 0, 0.98)
    a, c = variance[:, None] * (1 + (counts - 1) * rho[:, None]) / np.maximum(counts, 1)
    has0, has1 = counts > 0
    mixed = has0 & has1
    bound = 0.98 * np.sqrt((a * c)[mixed].min(initial=np.inf))
    b = np.clip(-(sums[0] @ sums[1]) / max(counts[0] @ counts[1], 1), -bound, bound) * mixed
    mu, determinant = np.ones(2), a * c - b * b
    for _ in range(20):
        wants0, wants1 = c * mu[0] + b * mu[1] > 0, a * mu[1] + b * mu[0] > 0
        both = (mixed & wants0 & wants1) / determinant
        xx = both * c + (has0 & ~(has1 & wants1) & (mu[0] > 0)) / a
        yy = both * a + (has1 & ~(has0 & wants0) & (mu[1] > 0)) / c
        xy = both * b
        before, cross = mu, xy.sum()
        mu = np.array([yy.sum() - cross, xx.sum() - cross])
        if (mu == before).all():
            break
    return np.maximum([xx * mu[0] + xy * mu[1], xy * mu[0] + yy * mu[1]], 0)


def both_aucs(y, score, cluster, clusters):
    """Values and variances under unit and under optimal weights, from one sort."""
    level, slot = _levels(score), y * clusters + cluster
    counts = _by_cluster(slot, None, clusters)
    value, deviation, total = _deviations(y, level)
    sums = _by_cluster(slot, deviation, clusters)
    unit = value, _variance(sums / total[:, None], counts)
    shares = _optimal_shares(counts, sums, np.bincount(y, deviation**2))
    weight = (shares / np.maximum(counts, 1)).ravel()[slot]
    value, deviation, total = _deviations(y, level, weight)
    terms = _by_cluster(slot, weight * deviation, clusters) / total[:, None]
    return unit, (value, _variance(terms, shares))


def draw(rng, clusters, size, distance=0.74, rho=0.5, levels=None):
    """Simulated clustered data, as in Wu 2019."""
    rho = np.array([0.5, rho])[:, None, None]
    noise = rng.standard_normal((2, clusters, size + 1))
    status, score = (np.sqrt(rho) * noise[..., :1] + np.sqrt(1 - rho) * noise[..., 1:]).reshape(
        2, -1
    )
    y = status > 0
    score = score + distance * y
    if levels:
        cuts = distance / 2 + np.sqrt(1 + distance**2 / 4) * np.array(
            [-0.8416, -0.2533, 0.2533, 0.8416]
        )
        score = np.searchsorted(cuts, score).astype(float)
    return y, score, np.arange(clusters * size) // size
