"""How well a fit predicts rows that it has not seen, and which of several fits does that best."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import Answer, Notice, Options
from schemas.verdicts import Verdict


class Coverage(Answer):
    """How often a central predictive interval held the observation."""

    level: float
    """The interval's probability."""
    share: float
    """The share of rows inside it; near `level` in a good fit. A count on an interval's end is inside in part."""


class Scores(Answer):
    """Predictions of held-out rows, set against what was observed."""

    rows: int
    """The number of rows scored."""
    log_score: float
    """The sum over those rows of the log predictive density or probability (elpd); higher is better."""
    log_score_se: float
    """Its standard error."""
    mean_log_score: float
    """The log score a row."""
    rmse: float | None
    """The root mean squared error of the predictive mean, in the response's units; censored rows are left out."""
    crps: float | None
    """The mean continuous ranked probability score, in the same units and over the same rows; lower is better."""
    coverage: list[Coverage]
    """For the 50%, 80% and 95% intervals."""
    pit_histogram: list[int]
    """Rows in each tenth of their predictive distribution, randomised for counts with a fixed seed. Flat is good; a
    U means that intervals are too narrow, and a hump that they are too wide."""


class ParetoDiagnostic(Answer):
    """Whether reweighting the draws could stand in for refitting without each row."""

    max: float | None
    """The largest Pareto shape k over rows; null if there were too few draws to estimate it."""
    threshold: float
    """Above this k, a row's score is unreliable."""
    rows_above: int
    """The number of such rows."""


class LeaveOneOut(Scores):
    """Each row predicted from all the others, with its own site's effect integrated out."""

    total_rows: int
    """The rows in the fit. If `rows` is smaller, they are a seeded subset, the same for the same observations."""
    draws: int
    """The number of posterior draws used."""
    pareto_k: ParetoDiagnostic
    """How far the importance weights can be trusted."""
    approximations: list[str]
    """In words, each way in which these scores differ from those of refitting without each row."""


class RowCheck(Answer):
    """One observation beside its prediction from all the others."""

    row: int
    """Its position in the request, from 0."""
    row_number: int
    """The same from 1, as the dashboard and the report count."""
    region: str | None
    """Its region, if it has one."""
    name: str | None = None
    """That region's name, if it has one."""
    lon: float | None
    """Its site's longitude, if known."""
    lat: float | None
    """Its site's latitude, if known."""
    time: int | str | None = None
    """Its time, if the fit has any."""
    observed: float | None
    """The response; null if censored."""
    mean: float
    """The predictive mean."""
    lower: float
    """The predictive 2.5% quantile."""
    upper: float
    """The predictive 97.5% quantile."""
    log_score: float
    """The log predictive density or probability of the response."""
    pit: float
    """The predictive probability of a smaller response, plus half that of the same one."""
    pareto_k: float | None
    """The Pareto shape of this row's importance weights."""


class MoransI(Answer):
    """Whether neighbouring regions have like leave-one-out residuals."""

    statistic: float
    """Moran's I, with weight 1 for each pair of neighbours. A spatial model that fits often gives a negative one."""
    expected: float
    """Its mean if residuals were shuffled among regions."""
    p_value: float
    """The share of shuffles that give at least this value; a small one points to a pattern that the model missed."""
    regions: int
    """The number of regions with a residual."""
    permutations: int
    """The number of seeded shuffles."""


class VariogramBin(Answer):
    """Pairs of sites at about one distance."""

    distance_km: float
    """Their mean distance."""
    pairs: int
    """Their number."""
    semivariance: float
    """Half the mean squared difference of their residuals, which are scaled to variance 1."""
    lower: float
    """The 2.5% quantile of that when residuals are shuffled among sites."""
    upper: float
    """The 97.5% quantile."""


class Variogram(Answer):
    """Whether nearby sites have like leave-one-out residuals."""

    bins: list[VariogramBin]
    """From near to far."""
    p_value: float
    """The share of shuffles with the nearest bin as low as this; a small one points to a pattern that was missed."""
    sites: int
    """The number of sites used: all with a residual, or a seeded subset."""
    permutations: int
    """The number of seeded shuffles."""


class TimeResiduals(Answer):
    """The leave-one-out residuals of one time."""

    time: int | str
    """The time."""
    rows: int
    """The rows scored at it."""
    mean: float
    """Their mean residual, as a normal score; above 0 where the model predicts too little."""
    sd: float
    """Their spread; near 1 in a good fit."""


class ResidualsInTime(Answer):
    """Whether a place's leave-one-out residuals are alike from one of its times to the next."""

    autocorrelation: float | None
    """Their correlation; null if too few places have two times. A model that fits often gives a negative one."""
    p_value: float | None
    """The share of shuffles that give at least this value; a small one points to a pattern that the model missed."""
    pairs: int
    """The number of pairs of successive times at one place."""
    times: list[TimeResiduals]
    """Time by time."""


class Fold(Answer):
    """One block of the map, predicted by a fit to the rest."""

    sites: int
    """The sites whose rows were held out."""
    rows: int
    """The rows held out."""
    converged: bool
    """Whether the fit to the rest converged."""
    scores: Scores | None
    """Null if that fit failed."""


class CrossValidation(Answer):
    """Spatially blocked cross-validation: how well the model predicts across gaps."""

    blocked_by: Literal["coordinates", "graph", "random"]
    """What the blocks follow; `random` if regions have neither outlines nor neighbours."""
    scores: Scores | None
    """Over all folds; null if none could be fitted."""
    folds: list[Fold]
    """Fold by fold."""
    warnings: list[Notice]
    """Any reason to doubt these scores."""


class ForecastStep(Answer):
    """The forecasts of one held-out time."""

    time: int | str
    """The time."""
    steps_ahead: int
    """How far it lies past the last time that was fitted."""
    scores: Scores
    """Of its rows."""


class ForecastValidation(Answer):
    """The last times, forecast by a fit to those before them."""

    fitted_until: int | str
    """The last time of that fit."""
    converged: bool
    """Whether it converged."""
    scores: Scores | None
    """Over all held-out rows; null if the fit failed."""
    steps: list[ForecastStep]
    """Time by time."""
    warnings: list[Notice]
    """Any reason to doubt these scores."""


class Checks(Answer):
    """The evidence on one fit."""

    loo: LeaveOneOut
    """Leave-one-out scores and calibration."""
    worst_rows: list[RowCheck] | None
    """The rows farthest into the tails of their predictions, worst first; null for a read key."""
    morans_i: MoransI | None
    """For rows in regions that have neighbours."""
    variogram: Variogram | None
    """For rows at points, and for regions without neighbours."""
    cross_validation: CrossValidation | None
    """If the request set `sampler.folds`."""
    residuals_in_time: ResidualsInTime | None = None
    """For a fit with time."""
    forecast: ForecastValidation | None = None
    """If the request set `sampler.forecast_steps`."""
    verdicts: list[Verdict] = Field(default_factory=list)
    """The outcome of each check, as in the summary."""
    warnings: list[Notice]
    """What the checks found, and any reason to doubt them."""


class ComparisonParams(Options):
    fit: Annotated[list[str], Field(min_length=2, max_length=20)]
    """The ID of a fit; repeat it for each."""


class RankedFit(Answer):
    """One fit's place in a comparison."""

    id: str
    """The fit's ID."""
    name: str | None
    """Its name."""
    rank: int
    """1 for the highest log score."""
    verdict: Literal["best", "narrowly_best", "tied", "worse"]
    """A fit is `tied` within two standard errors of the first, which is then only `narrowly_best`."""
    family: str
    """Its family."""
    field: str
    """Its type of field."""
    converged: bool
    """Whether it converged."""
    log_score: float
    """Its leave-one-out log score, summed over the rows compared."""
    log_score_se: float
    """The standard error of that."""
    difference: float
    """Its log score less the best fit's."""
    difference_se: float
    """The standard error of the difference, from the differences row by row."""
    rmse: float | None
    """Its leave-one-out root mean squared error."""
    crps: float | None
    """Its leave-one-out continuous ranked probability score."""


class Comparison(Answer):
    """Fits of the same observations, best first."""

    fits: list[RankedFit]
    """By leave-one-out log score."""
    rows: int
    """The number of rows compared."""
    total_rows: int
    """The rows in each fit; if more than `rows`, all fits were scored on one seeded subset."""
    warnings: list[Notice]
    """Any reason to doubt the order."""
