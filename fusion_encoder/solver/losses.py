"""The loss functions, each with its quadratic expansion.

If a row's linear predictor ``eta`` moves by ``step``, the row's loss is approximated by

    loss − 2 · residual · step + curvature · step².

So the *residual* is minus half the gradient, and the *curvature* is half the second derivative. For
the squared error the expansion is exact, with the ordinary residual and a curvature of one.
``eta`` has the shape (outputs, rows), and the target ``y`` has the shape (rows,).
"""

from abc import ABC, abstractmethod

import numpy as np

from .._support.types import Bools, Floats
from .jit import kernel

TINY = 1e-12  # keeps curvatures positive, and means away from where their link is infinite


class Loss(ABC):
    """A loss function, with its link function and its model of the noise.

    Attributes
    ----------
    quadratic : bool
        Whether the quadratic expansion is exact, so that the curvature never changes.
    known_dispersion : bool
        Whether the distribution fixes the dispersion. If not, Pearson's statistic estimates it.
    least_curvature : float
        In Pearson's statistic, a row's curvature is raised to at least this share of the mean one.
    """

    quadratic = False
    known_dispersion = True
    least_curvature = 0.0

    @abstractmethod
    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's loss (rows,), residual and curvature (outputs, rows), all unweighted.

        A constant curvature may have any shape that broadcasts.
        """

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """Return the constant linear predictor that fits a target with this ``mean`` (outputs,)."""

    def observed(self, y: Floats, n_outputs: int) -> Floats | Bools:
        """Return the response whose mean each output models, of shape (outputs, rows).

        This is ``y`` itself, or the indicator of each class for a multiclass target.
        """
        return y[None]

    def total(self, y: Floats, weight: Floats, n_outputs: int) -> Floats:
        """Return the weighted sum of ``observed`` over the rows, of shape (outputs,)."""
        return np.array([np.einsum("i,i", y, weight)])

    def fractional_counts(self, y: Floats, weight: Floats) -> int:
        """Return the number of rows whose count of events is not whole, if y holds counts."""
        return 0

    def dispersion(self, pearson: float, unit: float, whole_counts: bool) -> float:
        """Return the expected fall in the summed loss from fitting one parameter to pure noise.

        ``pearson`` is Pearson's statistic per observation, ``unit`` is the mean weight of an
        observation, and ``whole_counts`` says that every count is a whole number. For a negative
        log likelihood the fall is half a chi-square with one degree of freedom, times ``unit``.
        """
        return 0.5 * unit


class Squared(Loss):
    """The squared error (y − η)², for a continuous target."""

    quadratic = True
    known_dispersion = False

    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        residual = y - eta
        return residual[0] ** 2, residual, np.ones((1, 1))

    def link(self, mean: Floats) -> Floats:
        return mean

    def dispersion(self, pearson: float, unit: float, whole_counts: bool) -> float:
        return pearson


class Logistic(Loss):
    """The log loss with a logit link, log(1 + exp η) − y η, for a binary target."""

    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        odds = np.exp(-np.abs(eta))
        loss, residual, curvature = _logistic(y, eta[0], odds[0], np.log(1 + odds[0]))
        return loss, residual[None], curvature[None]

    def link(self, mean: Floats) -> Floats:
        mean = np.clip(mean, TINY, 1 - TINY)
        return np.log(mean / (1 - mean))


@kernel
def _logistic(y: Floats, eta: Floats, odds: Floats, log_sum: Floats) -> Floats:
    """Return the logistic loss, residual and curvature as one array of shape (3, rows).

    All arguments have the shape (rows,). ``odds`` is exp(−|eta|), the odds of the less likely
    class, and ``log_sum`` is log(1 + odds). The caller computes both with numpy, which vectorises
    exp and log.
    """
    out = np.empty((3, len(y)))
    loss = out[0]
    residual = out[1]
    curvature = out[2]
    for i in range(len(y)):
        p_larger = 1 / (1 + odds[i])
        p_smaller = odds[i] * p_larger
        loss[i] = max(eta[i], 0.0) - y[i] * eta[i] + log_sum[i]
        residual[i] = 0.5 * (y[i] - (p_larger if eta[i] > 0 else p_smaller))
        curvature[i] = 0.5 * p_smaller * p_larger + TINY
    return out


class Poisson(Loss):
    """Half the Poisson deviance with a log link, y log(y / μ) − y + μ, where μ = exp η.

    This is the loss that scikit-learn's ``PoissonRegressor`` minimises.
    """

    known_dispersion = False
    # Without this floor, one event on a tiny exposure would dominate the estimated dispersion.
    least_curvature = 0.05

    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        eta = np.minimum(eta, 300)
        mean = np.exp(eta)
        log_ratio = eta - np.log(np.where(y > 0, y, 1))  # log(μ / y)
        # This form of the deviance avoids cancellation where μ is close to y.
        loss = np.where(y > 0, y * (np.expm1(log_ratio) - log_ratio), mean)
        return loss[0], 0.5 * (y - mean), 0.5 * mean + 1e-3 * TINY

    def link(self, mean: Floats) -> Floats:
        return np.log(np.where(mean > 0, mean, TINY))

    def fractional_counts(self, y: Floats, weight: Floats) -> int:
        events = y * weight
        return int(np.count_nonzero(np.abs(events - np.rint(events)) > 1e-5 * events))

    def dispersion(self, pearson: float, unit: float, whole_counts: bool) -> float:
        # Real counts are often overdispersed, so the Poisson value of 0.5 is only a floor. A target
        # that is not a whole count has no known scale at all.
        return max(0.5, pearson) if whole_counts else pearson


class Tweedie(Loss):
    """Half the Tweedie deviance with a log link, where the variance is proportional to μ^power.

    The power is in (1, 2], and 2 gives the Gamma deviance. The curvature is the expected one, as in
    Fisher scoring, because an outlier would inflate the observed one.
    """

    known_dispersion = False

    def __init__(self, power: float) -> None:
        self.power = power

    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        # The loss is μ^a / a − y μ^b / b, plus a term in y alone that makes it zero at μ = y.
        a = 2 - self.power
        b = 1 - self.power
        eta = np.clip(eta, -300, 300)
        log_y = np.log(np.where(y > 0, y, 1))
        log_ratio = eta - log_y  # log(μ / y)
        information = np.exp(a * eta)  # μ^a, the expected second derivative
        if a:
            loss = np.exp(a * log_y) * (np.expm1(a * log_ratio) / a - np.expm1(b * log_ratio) / b)
            loss = np.where(y > 0, loss, information / a)
        else:  # the Gamma deviance
            loss = log_ratio + np.expm1(-log_ratio)
        return loss[0], 0.5 * (y * np.exp(b * eta) - information), 0.5 * information

    def link(self, mean: Floats) -> Floats:
        return np.log(np.where(mean > 0, mean, TINY))

    def dispersion(self, pearson: float, unit: float, whole_counts: bool) -> float:
        return pearson


class Multinomial(Loss):
    """The log loss of a softmax, with one output per class. ``y`` holds class numbers from 0.

    The curvature comes from the Hessian's diagonal, p (1 − p), multiplied by K / (K − 1) for K
    classes. That factor makes it exact where the classes are equally likely, for a step that sums
    to zero over the classes.
    """

    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        n_classes = len(eta)
        shifted = eta - eta.max(axis=0)
        p = np.exp(shifted)
        normaliser = p.sum(axis=0)
        p /= normaliser
        observed = self.observed(y, n_classes)
        loss = np.log(normaliser) - (shifted * observed).sum(axis=0)
        return loss, 0.5 * (observed - p), 0.5 * n_classes / (n_classes - 1) * p * (1 - p) + TINY

    def link(self, mean: Floats) -> Floats:
        log_mean = np.log(np.maximum(mean, TINY))
        return np.asarray(log_mean - log_mean.mean())

    def observed(self, y: Floats, n_outputs: int) -> Floats | Bools:
        return np.asarray(y == np.arange(n_outputs)[:, None])

    def total(self, y: Floats, weight: Floats, n_outputs: int) -> Floats:
        sums = np.bincount(y.astype(np.intp), weight, n_outputs)
        return np.asarray(sums, dtype=float)


def loss_for(kind: str, tweedie_power: float) -> Loss:
    """Return the loss for a kind of target. Only the kind "amount" uses ``tweedie_power``."""
    if kind == "amount":
        return Tweedie(tweedie_power)
    losses = {
        "continuous": Squared,
        "binary": Logistic,
        "count": Poisson,
        "multiclass": Multinomial,
    }
    return losses[kind]()  # type: ignore[abstract]
