"""The spatial effects. The formulas work on NumPy and JAX arrays alike.

A site's whole effect is a structured part plus an independent one. For a `gp` the structured part is the smooth
surface. For an areal field it is ``amplitude × u``, where u has precision

    coupling × scaling × (D − A) + diag(ridge)

and, if the field is intrinsic, sums to zero in each component that is not an island.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from isopleth.arrays import Array, Floats, namespace
from isopleth.model.graph import Graph
from isopleth.model.kernels import JITTER, KERNELS
from schemas.model import FieldName, FieldSpec, KernelName

Parameters = Mapping[str, Array]


class ArealTerms(NamedTuple):
    """An areal field at given parameters; ``ridge`` has one value a site."""

    amplitude: Array
    coupling: Array
    ridge: Array
    independent_variance: Array


def nugget_variance(parameters: Parameters) -> Array:
    return parameters.get("nugget_sd", 0.0) ** 2


def _icar(parameters: Parameters, degree: Array) -> ArealTerms:
    return ArealTerms(parameters["field_sd"], 1.0, 1.0 * (degree == 0), nugget_variance(parameters))


def _bym2(parameters: Parameters, degree: Array) -> ArealTerms:
    sd, fraction = parameters["field_sd"], parameters["spatial_fraction"]
    return ArealTerms(sd * fraction**0.5, 1.0, 1.0 * (degree == 0), sd**2 * (1 - fraction))


def _car(parameters: Parameters, degree: Array) -> ArealTerms:
    alpha = parameters["alpha"]
    ridge = (1 - alpha) * degree + (degree == 0)
    return ArealTerms(parameters["field_sd"], alpha, ridge, nugget_variance(parameters))


def _leroux(parameters: Parameters, degree: Array) -> ArealTerms:
    alpha = parameters["alpha"]
    return ArealTerms(parameters["field_sd"], alpha, (1 - alpha) * namespace(degree).ones_like(degree), 0.0)


def _iid(parameters: Parameters, degree: Array) -> ArealTerms:
    return ArealTerms(parameters["field_sd"], 0.0, namespace(degree).ones_like(degree), 0.0)


class FieldType(NamedTuple):
    """A kind of field.

    Attributes:
        parameters: Those that it always has.
        options: The keys of `FieldSpec` that apply to it.
        terms: For an areal field, its terms given the parameters and each site's degree.
        intrinsic: Whether it sums to zero in each component.
        always_scaled: Whether it is scaled without being asked.
    """

    parameters: tuple[str, ...]
    options: tuple[str, ...] = ()
    terms: Callable[[Parameters, Array], ArealTerms] | None = None
    intrinsic: bool = False
    always_scaled: bool = False


FIELDS: dict[FieldName, FieldType] = {
    "gp": FieldType(("field_sd", "lengthscale"), ("kernel", "nugget", "approximation")),
    "icar": FieldType(("field_sd",), ("nugget", "scaled"), _icar, intrinsic=True),
    "bym": FieldType(("field_sd", "nugget_sd"), (), _icar, intrinsic=True),
    "bym2": FieldType(("field_sd", "spatial_fraction"), (), _bym2, intrinsic=True, always_scaled=True),
    "car": FieldType(("field_sd", "alpha"), ("nugget",), _car),
    "leroux": FieldType(("field_sd", "alpha"), (), _leroux),
    "iid": FieldType(("field_sd",), (), _iid),
}


def field_parameters(field: FieldSpec) -> tuple[str, ...]:
    names = FIELDS[field.type].parameters
    return (*names, "nugget_sd") if field.nugget and "nugget_sd" not in names else names


def has_independent_part(field: FieldSpec) -> bool:
    """Whether a site's effect is more than its structured part."""
    return not {"nugget_sd", "spatial_fraction"}.isdisjoint(field_parameters(field))


def gp_covariance(kernel: KernelName, parameters: Parameters, distances: Array) -> Array:
    """The covariance of the smooth surface at chord ``distances``, in km."""
    return parameters["field_sd"] ** 2 * KERNELS[kernel](distances * (1 / parameters["lengthscale"]))


def gp_independent_variance(parameters: Parameters) -> Array:
    """What a site's whole effect adds to the variance of the smooth surface."""
    return JITTER * parameters["field_sd"] ** 2 + nugget_variance(parameters)


def areal_terms(field_type: FieldName, parameters: Parameters, degree: Array) -> ArealTerms:
    terms = FIELDS[field_type].terms
    assert terms is not None
    return terms(parameters, degree)


def areal_scaling(field: FieldSpec, graph: Graph) -> Floats:
    """The factor on each site's row of D − A; it is the same throughout a component."""
    is_scaled = FIELDS[field.type].always_scaled or field.scaled
    return graph.icar_scaling if is_scaled else np.ones(graph.num_sites)


def areal_precision(field: FieldSpec, parameters: Parameters, graph: Graph) -> sparse.csr_array:
    """The precision of u; singular if the field is intrinsic."""
    terms = areal_terms(field.type, parameters, graph.degree)
    coupling = sparse.diags_array(terms.coupling * areal_scaling(field, graph))
    return (coupling @ graph.laplacian + sparse.diags_array(terms.ridge)).tocsr()
