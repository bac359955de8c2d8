"""Which algebra the tuned sampler uses for a model.

The joint runner serves any terms. Some lone fields have a solver of their own, which is quicker.
"""

import numpy as np

from isopleth.model.structures.gp import VecchiaGp
from isopleth.model.terms.areal import ArealField, PointField
from isopleth.model.terms.disaggregated import DisaggregatedProcess
from isopleth.model.terms.gp import GaussianProcess
from isopleth.sampling.chains import Runner
from isopleth.sampling.disaggregation import DisaggregationRunner
from isopleth.sampling.job import Job
from isopleth.sampling.joint.runner import JointRunner
from isopleth.sampling.lone import build_runner
from isopleth.sampling.solvers.areal import ArealSolver
from isopleth.sampling.solvers.dense import DenseSolver
from isopleth.sampling.solvers.nearest import Neighbourhoods
from isopleth.sampling.solvers.vecchia import VecchiaSolver


def choose_runner(job: Job) -> Runner:
    match job.model.lone_field:
        case DisaggregatedProcess() as field:
            return DisaggregationRunner(job, field)
        case GaussianProcess(structure=VecchiaGp() as structure) as field:
            neighbourhoods, slots = Neighbourhoods.build(structure)
            return build_runner(job, VecchiaSolver(neighbourhoods, has_nugget=bool(field.spec.nugget)), slots)
        case GaussianProcess() as field:
            dense = DenseSolver.build(field.structure)
            return build_runner(job, dense, np.arange(field.size), work=dense.work)
        case ArealField() | PointField() as field:
            return build_runner(job, *ArealSolver.build(field.structure, has_independent_part=len(field.parts) > 1))
        case _:
            return JointRunner(job)
