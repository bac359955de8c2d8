"""A change of coordinates under which the parameters' posterior is nearly standard normal.

Each term has a curved ridge of its own, such as that along which an `ar1` keeps the size of its innovations. A mixture
alone would need a part for every combination of places on those ridges, and far more draws than a warm-up has.
"""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats

# Bends go on straight, and widths stay as they are, beyond so many sds.
REACH = 2.0
# A bend, a change of width or a skew is kept if it is so many standard errors from none.
LEAST_EVIDENCE = 2.0
MOST_WIDENING, SKEWS = 0.4, np.linspace(-0.8, 0.8, 17)


class Warp(NamedTuple):
    """With s the standardised position, and only later coordinates on the right of each row,

        x = skewed((s − slopes @ s − bends @ s²) / exp(widenings @ s)),

    less a level and over a width. Later coordinates are a term's shape, and the earlier its sd, which depends on it.
    """

    centre: Floats
    sd: Floats
    slopes: Floats
    bends: Floats
    widenings: Floats
    levels: Floats
    widths: Floats
    skews: Floats

    @classmethod
    def linear(cls, mean: Floats, covariance: Floats) -> Warp:
        sd, nothing = np.sqrt(covariance.diagonal()), np.zeros(covariance.shape)
        root = np.linalg.cholesky(np.linalg.inv(covariance / np.outer(sd, sd))).T
        slopes, none = -np.triu(root / root.diagonal()[:, None], 1), np.zeros(len(mean))
        return cls(mean, sd, slopes, nothing, nothing.copy(), none, 1 / root.diagonal(), none.copy())

    @classmethod
    def fit(cls, positions: Floats, covariance: Floats, num_effective: float) -> Warp:
        """It is `linear`, with the draws' mean and this ``covariance``, except where they show otherwise."""
        warp = cls.linear(positions.mean(axis=0), covariance)
        s = (positions - warp.centre) / warp.sd
        for row in range(s.shape[1]):
            later = np.arange(row + 1, s.shape[1])
            left = s[:, row] - s @ warp.slopes[row]
            plain = np.column_stack([np.ones(len(s)), s[:, later]])
            if len(bent := _evident(left, plain, _squares(s[:, later]), num_effective)):
                columns = np.column_stack([plain, _squares(s[:, later[bent]])])
                found = np.linalg.lstsq(columns, s[:, row])[0]
                warp.levels[row] = found[0]
                warp.slopes[row, later], warp.bends[row, later[bent]] = np.split(found[1:], [len(later)])
                warp.widths[row] *= (s[:, row] - columns @ found).std() / left.std()
                left = s[:, row] - columns @ found
            sizes, near = np.abs(left) / np.abs(left).mean(), s.clip(-REACH, REACH)
            if len(wide := later[_evident(sizes, plain[:, :1], near[:, later], num_effective)]):
                found = np.linalg.lstsq(np.column_stack([plain[:, 0], near[:, wide]]), sizes)[0][1:]
                warp.widenings[row, wide] = found.clip(-MOST_WIDENING, MOST_WIDENING)
                evened = left / np.exp(near @ warp.widenings[row])
                warp.widths[row], left = warp.widths[row] * evened.std() / left.std(), evened
            skewed, log_slopes = _skewed(left[:, None] / warp.widths[row], SKEWS)
            gains = num_effective * (log_slopes.mean(axis=0) - np.log(skewed.std(axis=0)))
            if gains.max() - gains[len(SKEWS) // 2] > LEAST_EVIDENCE**2 / 2:
                warp.skews[row] = SKEWS[gains.argmax()]
        return warp

    def forward(self, position: Floats) -> tuple[Floats, Floats]:
        """And the log of the Jacobian, less a constant."""
        s = (position - self.centre) / self.sd
        log_widths = s.clip(-REACH, REACH) @ self.widenings.T
        left = s - s @ self.slopes.T - _squares(s) @ self.bends.T - self.levels
        x, log_slopes = _skewed(left / (self.widths * np.exp(log_widths)), self.skews)
        return x, (log_slopes - log_widths).sum(axis=-1)

    def back(self, x: Floats) -> Floats:
        powers = 1 + np.sign(x) * self.skews
        plain, s = np.sign(x) * ((1 + powers * np.abs(x)) ** (1 / powers) - 1) * self.widths, np.zeros(x.shape)
        for row in reversed(range(x.shape[-1])):
            mean = self.levels[row] + s @ self.slopes[row] + _squares(s) @ self.bends[row]
            s[..., row] = mean + plain[..., row] * np.exp(s.clip(-REACH, REACH) @ self.widenings[row])
        return self.centre + self.sd * s


def _squares(s: Floats) -> Floats:
    near = s.clip(-REACH, REACH)
    return near * (2 * s - near)


def _skewed(x: Floats, skews: Floats) -> tuple[Floats, Floats]:
    """The transformation of Yeo and Johnson (2000), and the log of its slope."""
    sign, logs = np.sign(x), np.log1p(np.abs(x))
    return sign * np.expm1((1 + sign * skews) * logs) / (1 + sign * skews), sign * skews * logs


def _evident(values: Floats, known: Floats, offered: Floats, num_effective: float) -> list[int]:
    """Those of the ``offered`` columns that explain the values beyond the ``known`` ones, chosen one by one."""
    chosen: list[int] = []
    while len(chosen) < offered.shape[1]:
        given, both = np.column_stack([known, offered[:, chosen]]), np.column_stack([values, offered])
        left = both - given @ np.linalg.lstsq(given, both)[0]
        shares = (left[:, 0] @ left[:, 1:]) ** 2 / ((left[:, 0] @ left[:, 0]) * (left[:, 1:] ** 2).sum(axis=0) + 1e-9)
        shares[chosen] = 0
        if not (num_effective - given.shape[1] - 1) * shares.max() > LEAST_EVIDENCE**2 * (
            1 + np.log(offered.shape[1]) / 2
        ):
            break
        chosen.append(int(shares.argmax()))
    return chosen
