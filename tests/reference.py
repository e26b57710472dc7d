"""The paper's formulas in plain, dense NumPy. A curve is (time, value, error), in time order."""

import numpy as np

CANDIDATES = (1, 2, 3, 4, 5, 6, 8, 10)


def regression(curve, query, h, leave_out=False):
    time, value, _ = curve
    k = np.arange(time.size)
    width = np.maximum(time[np.minimum(k + h, k[-1])] - time[np.maximum(k - h, 0)], 1e-3)
    exponent = -(((query[:, None] - time) / width) ** 2)
    if leave_out:
        np.fill_diagonal(exponent, -np.inf)
    weight = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    return weight @ value / weight.sum(axis=1)


def nwe(a, b, delays, h=2, units="mag", level=None, leave_out=False):
    if h == "cv":
        return np.min([nwe(a, b, delays, each, units, level, True) for each in CANDIDATES], axis=0)
    (ta, ya, sa), (tb, yb, sb) = a, b
    if units == "mag":
        ratio, offset = 1, yb.mean() - ya.mean() if level is None else level
    else:
        ratio, offset = yb.mean() / ya.mean() if level is None else level, 0
    own = sum(np.sum(((c[1] - regression(c, c[0], h, leave_out)) / c[2]) ** 2) for c in (a, b))
    return np.array(
        [
            own
            + np.sum(((yb - ratio * regression(a, tb - d, h) - offset) / sb) ** 2)
            + np.sum(((ya - (regression(b, ta + d, h) - offset) / ratio) / sa) ** 2)
            for d in delays
        ]
    )


def nwe_plus(a, b, delays, h=2, units="mag", nu=None):
    if units == "mag":
        a, b = ((t, 10 ** (-0.4 * y), s) for t, y, s in (a, b))
    (ta, ya, _), (tb, yb, _) = a, b
    ratio = yb.mean() / ya.mean()
    if nu is None:
        left_out = np.concatenate([c[1] / regression(c, c[0], h, True) - 1 for c in (a, b)])
        nu = np.sqrt(np.mean(left_out**2))
    own = sum(np.sum((c[1] / regression(c, c[0], h) - 1) ** 2) for c in (a, b))
    cross = [
        np.sum((yb / (ratio * regression(a, tb - d, h)) - 1) ** 2)
        + np.sum((ratio * ya / regression(b, ta + d, h) - 1) ** 2)
        for d in delays
    ]
    return (own + np.array(cross)) / nu**2


def all_pairs_within(ta, tb, delay, radius):
    return np.nonzero(np.abs(tb - ta[:, None] - delay) <= radius + 1e-7)


def near_pairs_within(ta, tb, delay, radius):
    """The same pairs, without looking at distant ones."""
    start = np.searchsorted(tb, ta + (delay - radius - 1e-7))
    count = np.searchsorted(tb, ta + (delay + radius + 1e-7), "right") - start
    i = np.repeat(np.arange(ta.size), count)
    return i, np.arange(i.size) + (start + count - np.cumsum(count))[i]


def dcf(a, b, delays, bin_size=5, local=False, pairs_within=all_pairs_within):
    """The negative of the correlation, and infinity for an empty bin."""
    (ta, ya, sa), (tb, yb, sb) = a, b
    costs = np.full(len(delays), np.inf)
    for n, delay in enumerate(delays):
        i, j = pairs_within(ta, tb, delay, bin_size / 2)
        if i.size:
            xa, xb = ya[i], yb[j]
            pool_a, pool_b = (xa, xb) if local else (ya, yb)
            va, vb = pool_a.var() - sa[i] ** 2, pool_b.var() - sb[j] ** 2
            kept = (va > 0) & (vb > 0)
            if kept.any():
                products = (xa - pool_a.mean()) * (xb - pool_b.mean())
                costs[n] = -np.mean(products[kept] / np.sqrt((va * vb)[kept]))
    return costs


def lndcf(a, b, delays, bin_size=5, pairs_within=all_pairs_within):
    return dcf(a, b, delays, bin_size, True, pairs_within)


def _unit_mean(curve, units):
    time, value, error = curve
    return (time, value / value.mean(), error / value.mean()) if units == "flux" else curve


def _least_dispersion(weight, part_a, part_b, sign, units):
    """The least mean square of part_a - part_b, over an offset of B or a shared ratio."""
    if not weight.sum() > 0:
        return np.inf
    if units == "flux":
        root = (np.sum(weight * part_a**2) / np.sum(weight * part_b**2)) ** 0.25
        difference = part_a / root - part_b * root
    else:
        difference = part_a - part_b
        difference = difference - sign * np.sum(weight * sign * difference) / np.sum(
            weight * sign**2
        )
    return np.sum(weight * difference**2) / (2 * weight.sum())


def ds1(a, b, delays, units="mag"):
    (ta, ya, sa), (tb, yb, sb) = _unit_mean(a, units), _unit_mean(b, units)
    is_b = np.r_[np.zeros(ta.size), np.ones(tb.size)]
    value, variance = np.r_[ya, yb], np.r_[sa, sb] ** 2
    costs = []
    for delay in delays:
        # Of two tied points, the one observed earlier comes first.
        order = np.argsort(np.r_[ta, tb - delay + (1e-7 if delay >= 0 else -1e-7)], kind="stable")
        y, v, from_b = value[order], variance[order], is_b[order]
        steps = np.diff(y * (1 - from_b)), -np.diff(y * from_b), np.diff(from_b)
        costs.append(_least_dispersion(1 / (v[1:] + v[:-1]), *steps, units))
    return np.array(costs)


def ds24(a, b, delays, decorrelation=3, units="mag", pairs_within=all_pairs_within):
    (ta, ya, sa), (tb, yb, sb) = _unit_mean(a, units), _unit_mean(b, units)
    costs = []
    for delay in delays:
        i, j = pairs_within(ta, tb, delay, decorrelation - 2e-7)
        weight = (1 - np.abs(tb[j] - delay - ta[i]) / decorrelation) / (sa[i] ** 2 + sb[j] ** 2)
        costs.append(_least_dispersion(weight, ya[i], yb[j], 1, units))
    return np.array(costs)
