"""Groups of draws that are kriged under one representative covariance.

Kriging weights depend only on the lengthscale and on the ratios of noise to field. The draws are halved again and
again along the direction in which those vary most, so every run of ``num_draws / 2**k`` draws is a group of its own.
"""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.prediction.draws import Draws

# Stands for the infinite ratio of noise to a field that is fixed at zero.
LARGEST_RATIO = 1e8
# Ratios far below their median hardly differ in effect, which this shift before the logarithm expresses.
RATIO_SHIFT = 0.3


class Covariances(NamedTuple):
    """What kriging weights depend on, with a value a draw or a group.

    Attributes:
        lengthscale: In km.
        nugget: The nugget's variance over the field's.
        noise: The same for the noise of one observation of size 1; zero unless the field was integrated out.
    """

    lengthscale: Floats
    nugget: Floats
    noise: Floats

    @classmethod
    def of(cls, draws: Draws) -> "Covariances":
        noise_sd = draws.parameter("noise_sd", 1.0) * (draws.posterior.stored_sites is not None)
        sds = np.stack([draws.parameter("nugget_sd"), noise_sd])
        ratios = sds / np.maximum(draws.parameter("field_sd"), sds / LARGEST_RATIO + 1e-300)
        return cls(draws.parameter("lengthscale"), *ratios**2)

    def order(self, count: int) -> Integers:
        """An order of the draws in which each of ``count`` equal runs is alike; ``count`` is a power of two."""
        features = self._features()[0].T
        order = np.arange(len(features))[None]
        while len(order) < count:
            apart = features[order] - features[order].mean(axis=1, keepdims=True)
            widest = np.linalg.eigh(apart.mT @ apart).eigenvectors[:, :, -1:]
            ranks = np.argsort((apart @ widest)[:, :, 0], axis=1, kind="stable")
            order = np.take_along_axis(order, ranks, axis=1).reshape(2 * len(order), -1)
        return order.ravel()

    def representatives(self, count: int) -> "Covariances":
        """The centre of each of ``count`` equal runs."""
        features, shifts = self._features()
        lengthscale, nugget, noise = np.exp(features.reshape(3, count, -1).mean(axis=2)) - shifts
        return Covariances(lengthscale, nugget.clip(0) ** 2, noise.clip(0) ** 2)

    def _features(self) -> tuple[Floats, Floats]:
        values = np.stack([self.lengthscale, np.sqrt(self.nugget), np.sqrt(self.noise)])
        shifts = np.array([[0.0], [RATIO_SHIFT], [RATIO_SHIFT]]) * np.median(values, axis=1, keepdims=True) + 1e-30
        return np.log(values + shifts), shifts
