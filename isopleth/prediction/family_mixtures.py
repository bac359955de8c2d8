"""A family's distribution, averaged over values of the linear predictor and of the family's own parameter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, betaln, gammaln, roots_legendre
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Floats, Integers
from isopleth.model.families.base import Family
from isopleth.model.families.beta import beta_shapes
from isopleth.model.parameters import Values

# Three Gauss-Legendre points integrate a bell to about 1e-8 over a step of up to this share of its width.
LEGENDRE_POINTS, LEGENDRE_WEIGHTS = roots_legendre(3)
LONGEST_STEP = 0.5
# Above this count or dispersion, the log of a probability has lost too many digits to be summed.
LARGEST_SUMMED = 1e6


@dataclass(frozen=True)
class FamilyMixture:
    """A finite mixture of the family's distributions at each place.

    Attributes:
        eta, weights: Shape ``(num_places, num_strata, num_nodes)``. In a stratum ``eta`` rises by even steps.
        sizes: Shape ``(num_places, 1, 1)``.
        own: The family's parameters, shape ``(num_strata, 1)``.
    """

    family: Family
    eta: Floats
    weights: Floats
    sizes: Floats
    own: Values

    def noise_variance(self) -> Floats:
        """The mean of the components' variances."""
        with np.errstate(all="ignore"):
            variances = self._variances()
        return (np.nan_to_num(variances, posinf=1e260).clip(0, 1e260) * self.weights).sum(axis=(1, 2))

    def cdf(self, places: Integers, y: Floats) -> Floats:
        """P(observation ≤ y), with a value of ``y`` for each of the ``places``."""
        shapes = (np.broadcast_to(one, self.eta.shape)[places] for one in self._distribution.args)
        with np.errstate(all="ignore"):
            below = self._distribution.dist.cdf(y[:, None, None], *shapes)
        return np.clip((np.nan_to_num(below) * self.weights[places]).sum(axis=(1, 2)), 0, 1)

    def mass(self, places: Integers, y: Floats) -> Floats:
        """P(observation = y), for counts."""
        with np.errstate(all="ignore"):
            masses = np.exp(self.family.log_density(y[:, None, None], self.eta[places], self.sizes[places], self.own))
        return (np.nan_to_num(masses) * self.weights[places]).sum(axis=(1, 2))

    def masses(self, place: int, counts: Floats) -> Floats:
        """In proportion to each component's probabilities of rising ``counts``; ``(num_counts, num_components)``."""
        logs = self.family.log_density(counts[:, None, None], self.eta[place], self.sizes[place], self.own)
        return np.exp(logs - logs.max(axis=0)).reshape(len(counts), -1)

    def _variances(self) -> Floats:
        return self._distribution.var()

    @cached_property
    def _distribution(self) -> rv_frozen:
        """SciPy takes longer to freeze one than to evaluate it at a place."""
        return self.family.distribution(self.eta, self.sizes, self.own)


class NegativeBinomialMixture(FamilyMixture):
    """Needs one incomplete beta function a stratum, and not one a node.

    With dispersion r and mean m = size × exp η, let p = r / (r + m) and q = 1 − p. The distribution function is
    F(y | η) = I_p(r, y + 1), and it falls with η at the rate g(η) = pʳ qʸ⁺¹ / B(r, y + 1). So for nodes η₁ … ηₙ with
    weights w and their running sums W,

        Σⱼ wⱼ F(y | ηⱼ) = Wₙ F(y | ηₙ) + Σⱼ Wⱼ ∫ g(η) dη,   each integral from ηⱼ to ηⱼ₊₁.

    g is a bell of width about √(1/r + 1/(y + 1)). Where the steps are too long for that, every F is worked out.
    """

    def cdf(self, places: Integers, y: Floats) -> Floats:
        r, above = self.own["dispersion"][:, 0], np.floor(y).clip(min=0)[:, None] + 1
        # Where a count is small the bell is lopsided, and bends over a distance of about 1.
        is_smooth = self._steps[places] ** 2 * (1 + r * above / (r + above)) <= LONGEST_STEP**2
        is_smooth &= np.maximum(r, above) <= LARGEST_SUMMED
        with np.errstate(all="ignore"):
            below = self.weights.sum(axis=2)[places] * betainc(r, above, self._p[places, :, -1])
            below += _sum_of_powers(*self._between_nodes, places, above, -betaln(r, above))
            row, stratum = np.nonzero(~is_smooth)
            each = betainc(r[stratum, None], above[row], self._p[places[row], stratum])
        below[row, stratum] = (np.nan_to_num(each) * self.weights[places[row], stratum]).sum(axis=1)
        return below.sum(axis=1).clip(0, 1) * (y >= 0)

    def mass(self, places: Integers, y: Floats) -> Floats:
        r, count = self.own["dispersion"][:, 0], y[:, None]
        ways = gammaln(count + r) - gammaln(r) - gammaln(count + 1)
        return _sum_of_powers(*self._at_nodes, places, count, ways).sum(axis=1)

    def _variances(self) -> Floats:
        return self._means / self._p

    @cached_property
    def _means(self) -> Floats:
        return self.sizes * np.exp(self.eta)

    @cached_property
    def _p(self) -> Floats:
        return self.own["dispersion"] / (self.own["dispersion"] + self._means)

    @cached_property
    def _steps(self) -> Floats:
        return np.diff(self.eta, axis=2).max(axis=2)

    @cached_property
    def _at_nodes(self) -> tuple[Floats, Floats]:
        return self._logs(self._means, self.weights)

    @cached_property
    def _between_nodes(self) -> tuple[Floats, Floats]:
        halves = np.diff(self.eta, axis=2) / 2
        shares = halves * self.weights.cumsum(axis=2)[..., :-1]
        eta = np.concatenate([self.eta[..., :-1] + halves * (1 + point) for point in LEGENDRE_POINTS], axis=2)
        return self._logs(self.sizes * np.exp(eta), np.concatenate([shares * x for x in LEGENDRE_WEIGHTS], axis=2))

    def _logs(self, means: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """log(weight × pʳ) and log q."""
        r = self.own["dispersion"]
        with np.errstate(divide="ignore"):
            return np.log(weights.clip(min=0)) - r * np.log1p(means / r), -np.log1p(r / means)


class BetaBinomialMixture(FamilyMixture):
    """With n trials and shapes a and b, P(k + 1) = P(k) × (n − k)(k + a) / ((k + 1)(n − k − 1 + b))."""

    def masses(self, place: int, counts: Floats) -> Floats:
        size, eta = self.sizes[place].item(), self.eta[place]
        if len(counts) <= size:
            return super().masses(place, counts)
        masses, k = np.empty((len(counts), eta.size)), counts[:-1, None]
        masses[0] = np.exp(self.family.log_density(0.0, eta, size, self.own)).ravel()
        if masses[0].min() < np.finfo(float).tiny:
            return super().masses(place, counts)
        a, b = (shape.ravel() for shape in beta_shapes(eta, self.own["concentration"]))
        np.divide(k + a, size - k - 1 + b, out=masses[1:])
        masses[1:] *= (size - k) / (k + 1)
        return masses.cumprod(axis=0, out=masses)


def family_mixture(family: Family, eta: Floats, weights: Floats, sizes: Floats, own: Values) -> FamilyMixture:
    quicker = {"negative_binomial": NegativeBinomialMixture, "beta_binomial": BetaBinomialMixture}
    return quicker.get(family.name, FamilyMixture)(family, eta, weights, sizes, own)


def _sum_of_powers(log_weights: Floats, log_q: Floats, places: Integers, power: Floats, log_factor: Floats) -> Floats:
    """Σ factor × weight × q^power over each stratum's nodes, shape ``(len(places), num_strata)``."""
    logs = log_q[places]
    logs *= power[..., None]
    logs += log_weights[places]
    logs += log_factor[..., None]
    return np.exp(logs, out=logs).sum(axis=2)
