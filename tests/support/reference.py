"""The methods' formulas in plain, dense NumPy. A curve is (time, value, error), in time order."""

import itertools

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


def structure(days, amplitude, slope, limit):
    return 1 / (1 / (amplitude * (days / 10) ** slope) + 1 / limit)


def variability(images, telescopes, count):
    """The structure function's parameters, and each image's offsets and variance scales."""
    limit = 4 * max(min(np.mean(y**2 - s**2) for _, y, s in images), 1e-4)
    centre = np.r_[np.log(limit / 60), 1.1, np.zeros(len(images) * count)]
    prior = np.r_[3, 0.15, np.full(len(images) * count, 0.8)] ** -2.0
    theta, offsets = centre, np.zeros((len(images), count))
    for _ in range(8):
        information, score = np.diag(prior), prior * (centre - theta)
        for n, ((t, y, s), telescope) in enumerate(zip(images, telescopes, strict=True)):
            apart = np.arange(t.size) - np.arange(t.size)[:, None]
            i, j = np.nonzero(np.isin(apart, (1, 2, 4, 8, 16)))
            days, column = t[j] - t[i] + 0.01, 2 + n * count + telescope
            source = structure(days, np.exp(theta[0]), theta[1], limit)
            noise = np.exp(theta[column]) * s**2
            variance = source + noise[i] + noise[j]
            switch = np.eye(count)[telescope[j]] - np.eye(count)[telescope[i]]
            normal = switch.T / (5 * variance) @ switch
            offsets[n] = np.linalg.solve(
                normal + np.eye(count) / 0.3**2 + 1e-3 * normal.max(),
                switch.T / (5 * variance) @ (y[j] - y[i]),
            )
            squares = (y[j] - y[i] - switch @ offsets[n]) ** 2 / variance
            by_noise = np.eye(theta.size)[column] * noise[:, None]
            slopes = by_noise[i] + by_noise[j]
            slopes[:, 0] = source * (1 - source / limit)
            slopes[:, 1] = slopes[:, 0] * np.log(days / 10)
            slopes /= variance[:, None]
            information += slopes.T @ slopes / 10
            score += slopes.T @ (16 * np.tanh(squares / 16) - 1) / 10
        theta = theta + np.tanh(np.linalg.solve(information, score))
    return (np.exp(theta[0]), theta[1], limit), offsets, np.exp(theta[2:]).reshape(-1, count)


def _with_outliers_widened(time, value, variance, source):
    expected = variance[1:] + variance[:-1] + structure(np.diff(time) + 0.01, *source)
    spike = np.maximum((value[1:-1] - value[:-2]) * (value[1:-1] - value[2:]), 0)
    strength = (spike / np.sqrt(expected[1:] * expected[:-1]) / 9) ** 4
    return time, value, np.sqrt(variance + np.r_[0, spike * strength / (1 + strength), 0])


def gap_regression(curve, query, source, h):
    """The mean, its variance, and the share that each point has in the mean."""
    time, value, error = curve
    gaps, k = np.diff(time), np.arange(time.size)
    cadence = np.median(gaps[gaps > 0.25])
    capped = np.r_[0, np.cumsum(np.minimum(gaps, 3 * cadence))]
    width = np.maximum(np.interp(k + h, k, capped) - np.interp(k - h, k, capped), cadence)
    weight = 1 / (error**2 + structure(cadence, *source) / 2)
    own, near = (weight * np.exp(-(((x[:, None] - time) / width) ** 2)) for x in (time, query))
    rank = np.searchsorted(time, query, "right")
    before, after = query - np.r_[-1e30, time][rank], np.r_[time, 1e30][rank] - query
    depth = before * after / (before + after)
    bridge = weight.mean() * (depth / (3 * cadence)) ** 4
    total = near.sum(axis=1) + bridge
    mean = (near @ value + bridge * np.interp(query, time, own @ value / own.sum(axis=1))) / total
    noise = (0.7 + 1.5 * bridge * np.interp(query, time, 1 / own.sum(axis=1))) / total
    lag = 0.3 * h * cadence + depth**4 / (depth**3 + cadence**3)
    wander = structure(lag, *source[:2], structure(150, *source))
    return mean, noise + wander, near / total[:, None]


def _given_spline(curve, residual, model_variance, cancelled, drift):
    time, _, error = curve
    knots = np.linspace(time[0], time[-1], max(round(np.ptp(time) / 365.25), 1) + 1)
    basis = np.array([np.interp(time, knots, row) for row in np.eye(knots.size)]).T
    steps = np.diff(np.eye(knots.size), axis=0)
    prior = steps.T @ steps * 365.25 / (np.diff(knots)[0] * drift**2)
    prior += np.eye(knots.size) / knots.size
    variance = error**2 + model_variance
    height = np.linalg.solve(basis.T / variance @ basis + prior, basis.T @ (residual / variance))
    squares = (residual - basis @ height) ** 2 + cancelled
    excess = max(np.average(squares / variance - 1, weights=1 / variance), 0)
    variance += excess**4 / (excess**3 + 0.5**3) / np.average(1 / variance, weights=1 / variance)
    return np.sum(squares / variance + np.log(2 * np.pi * variance)) + height @ prior @ height


def nwe_ml(images, delays, h=1, drift=0.1, telescopes=None, count=1):
    """The costs of curves in magnitudes at each row of delays, and their cost if unrelated."""
    images = [(t, y - y.mean(), s) for t, y, s in images]
    telescopes = telescopes or [np.zeros(t.size, int) for t, _, _ in images]
    source, offsets, scales = variability(images, telescopes, count)
    images = [
        _with_outliers_widened(t, y - offsets[n, which], scales[n, which] * s**2, source)
        for n, ((t, y, s), which) in enumerate(zip(images, telescopes, strict=True))
    ]
    scores = [(c[1] - gap_regression(c, c[0], source, h)[0]) / c[2] for c in images]
    arrivals = np.c_[np.zeros(len(delays)), delays]
    costs, unrelated = np.zeros(len(delays)), 0
    for m, n in itertools.permutations(range(len(images)), 2):
        model, curve = images[m], images[n]
        partner = np.maximum(np.searchsorted(model[0], curve[0] + 1e-7, "right") - 1, 0)
        shared = np.abs(model[0][partner] - curve[0]) <= 1e-7
        ours, theirs = scores[n][shared], scores[m][partner][shared]
        correlation = ours @ theirs / np.sqrt((ours @ ours + 1) * (theirs @ theirs + 1))
        covariance = shared * correlation * curve[2] * model[2][partner]
        for trial, lag in enumerate(arrivals[:, n] - arrivals[:, m]):
            mean, variance, shares = gap_regression(model, curve[0] - lag, source, h)
            cancelled = 2 * shares[np.arange(partner.size), partner] * covariance
            costs[trial] += _given_spline(curve, curve[1] - mean, variance, cancelled, drift)
        far = gap_regression(model, np.array([-1e15, 1e15]), source, h)[1].mean()
        unrelated += min(_given_spline(curve, curve[1], far * 0.6**k, 0, drift) for k in range(12))
    return costs / (len(images) - 1), unrelated / (len(images) - 1)
