"""What a fit hands back to its estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from .._groups.codebook import Codebook
from ..solver.shrinkage import Prior
from .crossfit.held_out import TrainingCodes
from .data.base import TrainingData
from .derived.features import CandidateFeature
from .fit_problem import FitProblem
from .solving import Solution
from .tuning.search import Tuned
from .wild_values import WildValues


@dataclass(frozen=True)
class FitResult:
    """The results of all stages. ``codebook`` becomes the mapping, and the rest explain it.

    ``data`` has a term for every pair of the codebook. Only the encoder has the last three fields.
    """

    data: TrainingData
    fit_problem: FitProblem
    prior: Prior
    tuned: Tuned
    solution: Solution
    codebook: Codebook
    clipped: WildValues = field(default_factory=WildValues)
    features: Sequence[CandidateFeature] = ()
    training_codes: TrainingCodes = field(default_factory=TrainingCodes)
