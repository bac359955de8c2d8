"""Each row's linear predictor given all the other rows, in a sum of terms.

Given the parameters, each other row's likelihood is replaced by the normal factor that has its slope one posterior sd
on each side of the posterior mean, which for a normal response is the likelihood itself. All effects can then be
integrated out at once (Vehtari and others, 2016), and the row's own likelihood is taken in full.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers
from isopleth.checks.blocks import along_graph
from isopleth.checks.likelihood import Likelihood, in_chunks
from isopleth.checks.predictive import RowPredictors
from isopleth.checks.site_effects import RowsBySite
from isopleth.geometry.sphere import to_cartesian
from isopleth.model.graph import Graph
from isopleth.model.model import Model
from isopleth.model.priors import linear_priors
from isopleth.model.sample import PosteriorSample
from isopleth.posterior import Posterior

# Each draw of the parameters costs an inverse. These are the rows' limits for each count of draws.
DRAWS_UP_TO_ROWS = {200: 256, 400: 64, 700: 32, 1_400: 16, 5_000: 8}
FEWEST_DRAWS, DRAWS_FOR_MOMENTS = 4, 1_000
# A fit with more rows is taken in blocks, each of which has the nearest rows in space and time of all that it scores.
MOST_ROWS_TOGETHER, BLOCK_ROWS, NEAREST_ROWS = 2_200, 600, 60
# And so many of each of their groups, wherever those lie.
ROWS_A_GROUP = 20
# No row's factor counts for less than this share of what is known of its predictor, which keeps the sums accurate.
LEAST_LEVERAGE = 1e-4


class Cavities:
    def __init__(self, posterior: Posterior, model: Model) -> None:
        every, count = PosteriorSample.of(posterior), len(model.dataset.site)
        wanted = next((draws for most, draws in DRAWS_UP_TO_ROWS.items() if count <= most), FEWEST_DRAWS)
        self._model, self._is_whole = model, count <= MOST_ROWS_TOGETHER
        self.likelihood = Likelihood(model, every.thin(min(wanted, len(every))))
        self._for_moments = Likelihood(model, every.thin(min(DRAWS_FOR_MOMENTS, len(every))))

    @property
    def approximation(self) -> str:
        others = (
            "the other rows"
            if self._is_whole
            else f"up to {BLOCK_ROWS} rows near it in space and time or in its groups"
        )
        how = "" if self._model.block.is_normal else ", each of whose likelihoods is taken as normal in its predictor"
        draws = f"{len(self.likelihood.draws)} draws of the parameters"
        return f"Each row's effects are integrated out given {others}{how}, at {draws}."

    def of(self, rows: Integers) -> Iterator[tuple[Integers, RowPredictors]]:
        blocks = [(rows, np.arange(len(self._model.dataset.site)))] if self._is_whole else self._blocks(rows)
        for scored, known in blocks:
            mean, sd = (values[known.searchsorted(scored)] for values in self._given_the_others(known))
            for part in in_chunks(np.arange(len(scored)), 1_000):
                yield scored[part], RowPredictors(mean[part], sd[part])

    def _given_the_others(self, rows: Integers) -> tuple[Floats, Floats]:
        """The mean and sd of each row's predictor given the rest of ``rows``, shape ``(len(rows), num_draws)``.

        Let the predictors have prior mean μ and covariance K, and the rows' normal factors have centres m and weights
        W = diag(w). With B = I + √W K √W, leaving out row i gives

            mean = mᵢ − [B⁻¹√W (m − μ)]ᵢ / (√wᵢ [B⁻¹]ᵢᵢ),    variance = (1 / [B⁻¹]ᵢᵢ − 1) / wᵢ.
        """
        model, draws, points = self._model, self.likelihood.draws, self._model.dataset.points[rows]
        weights, values = self._normal_factors(rows)
        if self._is_whole:
            prior_means, prior_sds = linear_priors(model)
            offset, columns = (linear := model.block.linear_design(points)) @ prior_means, linear * prior_sds
        else:
            # So many rows leave the coefficients all but known.
            offset, columns = self._for_moments.fixed_part(rows).mean(axis=1), np.zeros((len(rows), 1))
        covariances = {name: term.covariance(points) for name, term in model.terms.items()}
        means, sds = np.empty((2, len(rows), len(draws)))
        for draw in range(len(draws)):
            own = {name: {key: x[draw] for key, x in draws.values(name).items()} for name in covariances}
            root_weights = np.sqrt(weights[:, draw])
            balanced = sum(covariance(own[name]) for name, covariance in covariances.items())
            balanced *= root_weights * root_weights[:, None]
            balanced.flat[:: len(rows) + 1] += 1
            whiten = lapack.dtrtri(cholesky(balanced.T, overwrite_a=True, check_finite=False), overwrite_c=True)[0].T
            # The coefficients' priors may be very wide, so they are projected out and not added in.
            white_columns = whiten @ (root_weights[:, None] * columns)
            triangle = np.linalg.qr(np.vstack([white_columns, np.eye(columns.shape[1])]), mode="r")
            directions = solve_triangular(triangle, white_columns.T, trans="T")
            white = whiten @ (root_weights * (values[:, draw] - offset))
            pull = whiten.T @ (white - directions.T @ (directions @ white))
            diagonal = (np.einsum("ij,ij->j", whiten, whiten) - ((directions @ whiten) ** 2).sum(axis=0)).clip(1e-14, 1)
            means[:, draw] = values[:, draw] - pull / (diagonal * root_weights)
            sds[:, draw] = np.sqrt(1 / diagonal - 1) / root_weights
        return means, sds

    def _normal_factors(self, rows: Integers) -> tuple[Floats, Floats]:
        """The weight and the centre of each row's factor, under each draw of the family's parameters.

        The log likelihood has slopes g₋ and g₊ one posterior sd s below and above the predictor's posterior mean η. So
        has the factor with weight w = (g₋ − g₊) / 2s and centre η + (g₋ + g₊) / 2w. Both are ``(num_rows, num_draws)``.
        """
        drawn, log_likelihood = self._for_moments.predictor(rows), self.likelihood.of(rows)
        mean = drawn.mean(axis=1, keepdims=True) + np.zeros(len(self.likelihood.draws))
        sd = np.maximum(drawn.std(axis=1, keepdims=True), 1e-6 * self._model.block.predictor_scale)
        left, right = (
            (log_likelihood(at + 0.05 * sd) - log_likelihood(at - 0.05 * sd)) / (0.1 * sd)
            for at in (mean - sd, mean + sd)
        )
        weights = np.maximum((left - right) / (2 * sd), LEAST_LEVERAGE / sd**2)
        return weights, mean + (left + right) / (2 * weights)

    def _blocks(self, rows: Integers) -> Iterator[tuple[Integers, Integers]]:
        """Some of the rows, and the sorted rows that are near them."""
        placed = self._in_space_and_time()
        rows = rows[KDTree(placed[rows], leafsize=4).indices]
        scored: list[int] = []
        known: set[int] = set()
        levels = [term.sites(self._model.dataset.points) for term in self._model.terms.values() if term.is_grouping]
        groups = [(level, RowsBySite(level, int(level.max()) + 1)) for level in levels]
        for row, near in zip(rows.tolist(), KDTree(placed).query(placed[rows], NEAREST_ROWS)[1].tolist(), strict=True):
            near += [other for level, members in groups for other in members[level[row]][:ROWS_A_GROUP].tolist()]
            if scored and len(known) + len(near) >= BLOCK_ROWS:
                yield np.array(scored), np.array(sorted(known))
                scored, known = [], set()
            scored.append(row)
            known.update([row, *near])
        yield np.array(scored), np.array(sorted(known))

    def _in_space_and_time(self) -> Floats:
        """Each row's coordinates, in which the usual step between sites and that between times are both 1."""
        dataset = self._model.dataset
        if dataset.site_coordinates is None:
            graph = Graph(dataset.num_sites, dataset.edges)
            sites = np.column_stack([along_graph(graph, np.arange(graph.num_sites)) / 2, graph.component])
        else:
            sites = to_cartesian(dataset.site_coordinates)
            spacing = KDTree(sites).query(sites, k=2)[0][:, 1]
            sites /= 2 * np.median(np.nan_to_num(spacing, posinf=1.0)) or 1.0
        return np.column_stack([sites[dataset.site], np.unique(dataset.points.time, return_inverse=True)[1]])
