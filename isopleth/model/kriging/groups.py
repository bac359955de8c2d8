"""Groups of draws that are kriged under one representative covariance.

Kriging weights depend only on the kernel's parameters and on the ratios of noise to field. The draws are halved again
and again along the direction in which those vary most, so every run of ``num_draws / 2**k`` draws is a group.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.model.parameters import Values, ratio_and_bearing

# Stands for the infinite ratio of noise to a field that is fixed at zero.
LARGEST_RATIO = 1e8
# Ratios far below their median hardly differ in effect, which this shift before the logarithm expresses.
RATIO_SHIFT = 0.3
SHAPE_NAMES = ("lengthscale", "smoothness", "correlation", "anisotropy_ratio", "anisotropy_bearing")


@dataclass(frozen=True)
class Covariances:
    """What kriging weights depend on, with a value a draw or a group.

    Attributes:
        values: The parameters of the correlation: the lengthscale in km, and any others.
        nugget: The variance of the nugget in the effects that are kriged from, over the field's.
        noise: The same for the noise of one observation of size 1; zero unless the field was integrated out.
    """

    values: dict[str, Floats]
    nugget: Floats
    noise: Floats

    @classmethod
    def of(cls, values: Values, *, with_nugget: bool = True, with_noise: bool = False) -> Covariances:
        """From the draws of a `gp`'s parameters."""
        zeros = np.zeros(len(values["sd"]))
        nugget_sd, noise_sd = zeros + values.get("nugget_sd", 0.0), zeros + values.get("noise_sd", 1.0)
        sds = np.stack([nugget_sd * with_nugget, noise_sd * with_noise])
        ratios = sds / np.maximum(values["sd"], sds / LARGEST_RATIO + 1e-300)
        return cls({name: values[name] for name in SHAPE_NAMES if name in values}, *ratios**2)

    def __len__(self) -> int:
        return len(self.nugget)

    def __iter__(self) -> Iterator[tuple[dict[str, float], float, float]]:
        for index in range(len(self)):
            yield {name: x[index] for name, x in self.values.items()}, self.nugget[index], self.noise[index]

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

    def representatives(self, count: int) -> Covariances:
        """The centre of each of ``count`` equal runs."""
        features, shifts = self._features()
        centres = features.reshape(len(features), count, -1).mean(axis=2)
        lengthscale, nugget, noise = np.exp(centres[:3]) - shifts
        values, others = {"lengthscale": lengthscale}, iter(centres[3:])
        if "smoothness" in self.values:
            values["smoothness"] = np.exp(next(others))
        if "correlation" in self.values:
            values["correlation"] = np.tanh(next(others))
        if "anisotropy_ratio" in self.values:
            values["anisotropy_ratio"], values["anisotropy_bearing"] = ratio_and_bearing(*(2 * x for x in others))
        return Covariances(values, nugget.clip(0) ** 2, noise.clip(0) ** 2)

    def _features(self) -> tuple[Floats, Floats]:
        """The parameters on scales where equal steps change the weights about equally."""
        sizes = np.stack([self.values["lengthscale"], np.sqrt(self.nugget), np.sqrt(self.noise)])
        shifts = np.array([[0.0], [RATIO_SHIFT], [RATIO_SHIFT]]) * np.median(sizes, axis=1, keepdims=True) + 1e-30
        features = list(np.log(sizes + shifts))
        if "smoothness" in self.values:
            features.append(np.log(self.values["smoothness"]))
        if "correlation" in self.values:
            features.append(np.arctanh(self.values["correlation"]))
        if "anisotropy_ratio" in self.values:
            angle = np.radians(2 * self.values["anisotropy_bearing"])
            features += [np.log(self.values["anisotropy_ratio"]) / 2 * turn(angle) for turn in (np.cos, np.sin)]
        return np.array(features), shifts
