"""Simulated pairs on which the settings of `direction` and the flows are chosen. x causes y.

The families are deliberately unlike each other, and several break the QPE's assumptions.
"""

import numpy as np


def _standard(values):
    return (values - values.mean()) / values.std()


def _gaussian_process(random, *inputs, features=200):
    """One draw from a squared-exponential process of unit length scale, by Fourier features."""
    phases = np.stack(inputs, 1) @ random.normal(size=(len(inputs), features))
    waves = np.cos(phases + random.uniform(0, 2 * np.pi, features))
    return waves @ random.normal(size=features) * np.sqrt(2 / features)


def _warped_normal(random, n):
    """A Gaussian sent through a random increasing map, which is often skewed or multimodal."""
    grid = np.linspace(-5, 5, 400)
    warp = np.cumsum(np.exp(_gaussian_process(random, grid / random.gamma(5, 0.1))))
    return _standard(np.interp(random.normal(size=n), grid, warp))


def _mixture(random, n):
    parts = random.integers(1, 6)
    part = random.choice(parts, n, p=random.dirichlet(np.full(parts, 2.0)))
    return _standard(
        random.normal(random.normal(0, 2, parts)[part], random.uniform(0.5, 2, parts)[part])
    )


def _any_distribution(random, n):
    draws = [
        lambda: random.normal(size=n),
        lambda: random.uniform(size=n),
        lambda: random.gamma(random.uniform(1, 6), size=n) * random.choice([-1, 1]),
        lambda: random.standard_t(random.uniform(4, 10), n),
        lambda: _mixture(random, n),
        lambda: _warped_normal(random, n),
    ]
    return _standard(draws[random.integers(len(draws))]())


def _sigmoid(random, x):
    t = random.uniform(0.5, 2) * random.choice([-1, 1]) * (x + random.uniform(-2, 2))
    return (1 + random.exponential(0.25)) * t / (1 + np.abs(t))


def process(random, n):
    """y = f(x, noise) for a Gaussian process f, with measurement noise (Mooij et al. 2016)."""
    quiet, confounded, gaussian = np.arange(3) == random.integers(5)
    draw = (lambda: random.normal(size=n)) if gaussian else (lambda: _warped_normal(random, n))
    x, hidden = draw(), draw() / random.gamma(2, 15) * confounded
    if not gaussian:
        x = _standard(_gaussian_process(random, x / random.gamma(2, 1.5), hidden))
    noise = draw() / random.gamma(2, 300 if quiet else 15)
    y = _standard(_gaussian_process(random, x / random.gamma(2, 1.5), noise, hidden))
    blur = random.gamma(2, 0.01 if quiet else 0.1, 2)
    return x + blur[0] * random.normal(size=n), y + blur[1] * random.normal(size=n)


def location_scale(random, n):
    """y = f(x) + g(x)·noise, additive, heteroscedastic or purely multiplicative."""
    plain = random.random() < 0.6
    x = random.normal(size=n) if plain else _any_distribution(random, n)
    noise = random.normal(size=n) if plain else _any_distribution(random, n)
    x = x * random.uniform(1, 1.4)
    mean = _sigmoid(random, x) if random.random() < 0.5 else _gaussian_process(random, x)
    lifted = mean - mean.min()
    scale = [np.ones(n), lifted / lifted.mean(), np.exp(0.5 * _gaussian_process(random, x / 1.5))]
    return x, mean + random.uniform(0.15, 0.8) * mean.std() * scale[random.integers(3)] * noise


def network(random, n):
    """y = f(x, noise) for a random network with one hidden layer."""
    x, noise = _any_distribution(random, n), _any_distribution(random, n)
    inputs = np.stack([x, noise * random.uniform(0.1, 0.8), np.ones(n)], 1)
    hidden = inputs @ random.normal(size=(3, 20))
    return x, (np.tanh(hidden) if random.random() < 0.5 else hidden.clip(0)) @ random.normal(
        size=20
    )


def polynomial(random, n):
    """A polynomial, perhaps linear, with noise added or multiplied before or after it."""
    x, noise = _any_distribution(random, n), _any_distribution(random, n) * random.uniform(0.1, 0.6)
    degree = random.integers(1, 5)
    curve = np.polynomial.Polynomial(random.normal(size=degree + 1) / np.arange(1, degree + 2))
    forms = [
        curve(x) + curve(x).std() * noise,
        curve(x) * (1 + noise),
        curve(x + noise),
        curve(x * (1 + noise)),
    ]
    return x, forms[random.integers(4)]


def post_nonlinear(random, n):
    """y = g(f(x) + noise) for an increasing g."""
    x = _any_distribution(random, n)
    inner = _standard(_gaussian_process(random, x / random.uniform(1, 3)))
    inner = _standard(inner + random.uniform(0.2, 1) * _any_distribution(random, n))
    return x, np.exp(random.uniform(0.3, 1) * inner) if random.random() < 0.5 else _sigmoid(
        random, inner
    )


def regulation(random, n):
    """A product of Hill functions of x and of unseen regulators, read with noise."""
    levels = random.beta(*random.uniform(1, 8, (2, 3, 1)), size=(3, n))
    ratio = (levels / random.uniform(0.1, 0.9, (3, 1))) ** random.uniform(1, 5, (3, 1))
    response = np.where(random.random((3, 1)) < 0.6, ratio, 1) / (1 + ratio)
    y = (0.05 + response[: random.integers(1, 4)]).prod(0)
    blur = random.uniform(0.02, 0.15)
    return tuple(v * np.exp(blur * random.normal(size=n)) for v in (levels[0], y))


def survey(random, n):
    """A weak, smooth trend in recorded data: skewed, rounded, clipped and with outliers."""
    x = _any_distribution(random, n)
    if random.random() < 0.3:
        x = _standard(np.exp(random.uniform(0.3, 1.2) * x.clip(-4, 4)))
    trend = _standard(
        np.tanh(x / 3) * random.normal() + _gaussian_process(random, np.arcsinh(x) / 1.5)
    )
    spread = random.uniform(0.3, 2) * np.exp(random.normal(0, 0.25) * trend.clip(-3, 3))
    y = _standard(trend + spread * _any_distribution(random, n))
    if random.random() < 0.4:
        y = _standard(np.exp(random.uniform(0.2, 0.9) * y.clip(-4, 4)))

    def record(values):
        if random.random() < 0.15:
            values = values + (random.random(n) < 0.01) * random.normal(0, 5, n)
        if random.random() < 0.1:
            values = values.clip(np.quantile(values, random.uniform(0, 0.2)))
        return (
            np.round(values * np.exp(random.uniform(0.7, 4))) if random.random() < 0.6 else values
        )

    return record(x), record(y)


def _levels(random, values):
    """Cut into two to eight levels of uneven shares."""
    shares = random.dirichlet(np.full(random.choice([2, 2, 3, 4, 5, 8]), 4.0))
    return np.searchsorted(np.quantile(values, shares.cumsum()[:-1]), values).astype(float)


def level_cause(random, n):
    """Each level of the cause shifts the effect, and perhaps scales it."""
    level = _levels(random, random.normal(size=n)).astype(int)
    shifts = random.normal(size=8) + random.choice([0, 1]) * np.arange(8)
    scales = np.exp(random.normal(0, random.choice([0, 0.3]), 8)) * random.uniform(0.3, 1.2)
    return level.astype(float), _standard(shifts[level]) + scales[level] * _any_distribution(
        random, n
    )


def level_effect(random, n):
    """A smooth function of the cause, with noise, cut into levels. So may the cause be."""
    x = _any_distribution(random, n)
    x = _standard(_levels(random, x)) if random.random() < 0.2 else x
    index = x if random.random() < 0.4 else _standard(_gaussian_process(random, x / 1.5))
    noise = random.normal(size=n) if random.random() < 0.5 else random.logistic(0, 0.55, n)
    return x, _levels(random, index + random.uniform(0.3, 1.2) * noise)


def cut_gaussian(random, n):
    """A linear Gaussian pair with one or both columns cut into levels."""
    x, y = linear_gaussian(random, n)
    return _levels(random, x) if random.random() < 0.4 else x, _levels(random, y)


def independent(random, n):
    """No relation at all."""
    return _any_distribution(random, n), _any_distribution(random, n)


def linear_gaussian(random, n):
    """A relation whose direction cannot be identified."""
    x, correlation = random.normal(size=n), random.uniform(-0.98, 0.98)
    return x, correlation * x + np.sqrt(1 - correlation**2) * random.normal(size=n)


CAUSAL = [process, location_scale, network, polynomial, post_nonlinear, regulation, survey]
UNDECIDABLE = [independent, linear_gaussian, cut_gaussian]
DISCRETE = [level_cause, level_effect]
FAMILIES = CAUSAL + UNDECIDABLE + DISCRETE


def draw(family, seed, rows=None):
    """One pair. Unless `rows` is given, half the pairs have 1,000 rows and the rest fewer."""
    random = np.random.default_rng([FAMILIES.index(family), seed])
    return family(random, rows or int(random.choice([100, 250, 500, 1000, 1000, 1000])))
