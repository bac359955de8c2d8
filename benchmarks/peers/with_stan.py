"""The models as Stan programs, run by CmdStan. Reading its files of draws is not timed."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import cmdstanpy
import numpy as np

from benchmarks.peers.problem import CHAINS, DRAWS, WARMUP, PeerTerm, Problem, Run, shape_and_rate
from isopleth.model.kernels import JITTER

KERNELS = {
    "exponential": "gp_exponential_cov",
    "matern32": "gp_matern32_cov",
    "matern52": "gp_matern52_cov",
    "squared_exponential": "gp_exp_quad_cov",
}
PRIORS = {
    "half_normal": lambda prior: f"normal(0, {prior.sd})",
    "exponential": lambda prior: f"exponential({prior.rate})",
    "gamma": lambda prior: f"gamma{shape_and_rate(prior)}",
    "inverse_gamma": lambda prior: f"inv_gamma({prior.shape}, {prior.scale})",
    "lognormal": lambda prior: f"lognormal({prior.mu}, {prior.sigma})",
    "uniform": lambda prior: f"uniform({prior.lower}, {prior.upper})",
    "beta": lambda prior: f"beta({prior.a}, {prior.b})",
}
LIKELIHOODS = {
    "gaussian": "normal(eta, noise_sd)",
    "poisson": "poisson_log(eta + log_size)",
    "binomial": "binomial_logit(trials, eta)",
    "bernoulli": "bernoulli_logit(eta)",
}


def sample(problem: Problem, cores: int) -> Run:
    program = _program(problem)
    with TemporaryDirectory() as folder:
        (file := Path(folder, "model.stan")).write_text(program.text())
        began = time.perf_counter()
        model = cmdstanpy.CmdStanModel(stan_file=file)
        compiling = time.perf_counter() - began
        lengths = {"chains": CHAINS, "parallel_chains": cores, "iter_warmup": WARMUP, "iter_sampling": DRAWS}
        fit = model.sample(program.data, seed=1, show_progress=False, output_dir=folder, **lengths)
        seconds = time.perf_counter() - began
        draws = {name: fit.stan_variable(_identifier(name)).reshape(CHAINS, DRAWS, -1) for name in problem.monitored}
    return Run(draws, seconds, compiling)


class _Program:
    """The lines of each block, and the data."""

    def __init__(self) -> None:
        self.data: dict[str, np.ndarray] = {}
        self.declared: list[str] = []
        self.parameters: list[str] = []
        self.transformed: list[str] = []
        self.model: list[str] = []

    def given(self, name: str, values: np.ndarray, kind: str | None = None) -> str:
        if values.dtype.kind in "iu":
            kind = f"array[{len(values)}] int"
        self.declared.append(f"{kind or ('vector', 'matrix')[values.ndim - 1] + str(list(values.shape))} {name};")
        self.data[name] = values
        return name

    def text(self) -> str:
        titles = "data", "parameters", "transformed parameters", "model"
        blocks = zip(titles, (self.declared, self.parameters, self.transformed, self.model), strict=True)
        return "".join(f"{title} {{\n" + "".join(f"  {line}\n" for line in lines) + "}\n" for title, lines in blocks)


def _identifier(name: str) -> str:
    return name.replace(".", "_")


def _program(problem: Problem) -> _Program:
    program, dataset, family = _Program(), problem.plan.dataset, problem.plan.model.family
    for name, prior in problem.priors.items():
        bounds = f"lower={prior.lower}, upper={prior.upper}" if prior.dist == "uniform" else "lower=0"
        program.parameters.append(f"real<{bounds}{', upper=1' * (prior.dist == 'beta')}> {_identifier(name)};")
        program.model.append(f"{_identifier(name)} ~ {PRIORS[prior.dist](prior)};")
    means, sds = problem.coefficients
    program.parameters.append(f"vector[{len(means)}] coefficients;")
    program.model.append(f"coefficients ~ normal({program.given('means', means)}, {program.given('sds', sds)});")
    addends = [f"{program.given('design', problem.design)} * coefficients"]
    for term in problem.terms:
        _add_term(program, term)
        addends.append(f"to_vector({term.name})[{program.given(f'{term.name}_of_row', term.effect_of_row + 1)}]")
    program.given("y", dataset.response if family == "gaussian" else dataset.response.astype(int))
    program.given("log_size", np.log(dataset.size))
    program.given("trials", dataset.size.astype(int))
    program.model += [f"vector[{len(dataset.size)}] eta = {' + '.join(addends)};", f"y ~ {LIKELIHOODS[family]};"]
    return program


def _add_term(program: _Program, term: PeerTerm) -> None:
    """Stan holds matrices by columns, so the effects have a column a step."""
    name, (count, size) = term.name, term.shocks_shape
    own = {one.name: _identifier(term.parameter(one.name)) for one in term.term.parameters}
    declaration = f"matrix[{size}, {term.num_steps}] {name}"
    if term.space in ("icar", "bym2", "leroux"):
        for side, ends in zip(("first", "second"), term.graph.edges.T, strict=True):
            program.given(f"{name}_{side}", ends + 1)
    if term.space == "leroux":
        program.parameters.append(f"{declaration};")
        _add_leroux(program, term, own)
        return
    if term.space == "gp" and term.is_centred:
        program.parameters.append(f"vector[{size}] {name};")
        program.model.append(f"{name} ~ multi_normal_cholesky(zeros_vector({size}), {_gp_root(program, term, own)});")
        return
    if term.space != "icar":
        program.parameters.append(f"matrix[{size}, {count}] {name}_white;")
        program.model.append(f"to_vector({name}_white) ~ std_normal();")
    program.transformed += [f"{declaration};", "{", f"matrix[{size}, {count}] shocks;"]
    if term.space in ("icar", "bym2"):
        program.parameters.append(f"array[{count}] sum_to_zero_vector[{size}] {name}_smooth;")
        differences = f"{name}_smooth[t][{name}_first] - {name}_smooth[t][{name}_second]"
        program.model.append(f"for (t in 1:{count}) target += -0.5 * dot_self({differences});")
        program.transformed.append(
            f"for (t in 1:{count}) shocks[:, t] = {own['sd']} * {term.icar_sd} * {name}_smooth[t];"
        )
    elif term.space == "gp":
        program.transformed.append(f"shocks = {_gp_root(program, term, own)} * {name}_white;")
    else:
        program.transformed.append(f"shocks = {own['sd']} * {name}_white;")
    if fraction := own.get("spatial_fraction"):
        rough = f"{own['sd']} * sqrt(1 - {fraction}) * {name}_white"
        program.transformed.append(f"shocks = sqrt({fraction}) * shocks + {rough};")
    if rho := own.get("correlation"):
        step = f"{rho} * shocks[:, t - 1] + sqrt(1 - square({rho})) * shocks[:, t]"
        program.transformed.append(f"for (t in 2:{count}) shocks[:, t] = {step};")
    walk = f" * {program.given(f'{name}_walk', term.walk.T)}" if term.time == "rw1" else ""
    program.transformed += [f"{name} = shocks{walk};", "}"]


def _gp_root(program: _Program, term: PeerTerm, own: dict[str, str]) -> str:
    points = program.given(f"{term.name}_points", term.points, f"array[{len(term.points)}] vector[3]")
    covariance = f"{KERNELS[term.term.spec.kernel]}({points}, {own['sd']}, {own['lengthscale']})"
    diagonal = f"{JITTER} * square({own['sd']}) + square({own.get('nugget_sd', 0)})"
    return f"cholesky_decompose(add_diag({covariance}, {diagonal}))"


def _add_leroux(program: _Program, term: PeerTerm, own: dict[str, str]) -> None:
    """Centred, with the determinant from eigenvalues, as in Stan's case study of sparse CAR models."""
    name, (count, size), alpha, rho = term.name, term.shocks_shape, own["alpha"], own.get("correlation", 0)
    eigenvalues = program.given(f"{name}_eigenvalues", term.eigenvalues)
    program.model += [
        f"target += 0.5 * {count} * sum(log({alpha} * {eigenvalues} + 1 - {alpha}));",
        f"for (t in 1:{count}) {{",
        f"real spread = t == 1 ? {own['sd']} : {own['sd']} * sqrt(1 - square({rho}));",
        f"vector[{size}] shock = t == 1 ? {name}[:, t] : {name}[:, t] - {rho} * {name}[:, t - 1];",
        f"real roughness = dot_self(shock[{name}_first] - shock[{name}_second]);",
        f"target += -{size} * log(spread);",
        f"target += -0.5 * ({alpha} * roughness + (1 - {alpha}) * dot_self(shock)) / square(spread);",
        "}",
    ]
