"""The losses, each with its quadratic expansion.

Around a linear predictor ``eta`` a row's loss is taken as
``loss - 2 * residual * step + curvature * step**2``. For the squared error that is exact, with
the ordinary residual and a curvature of one. ``eta`` has shape (outputs, rows).
"""

from abc import ABC, abstractmethod

import numpy as np

from .._support.types import Bools, Floats
from . import softmax
from .jit import kernel

TINY = 1e-12


class Loss(ABC):
    quadratic = False
    known_dispersion = True  # or else it is estimated from Pearson's sum
    # In Pearson's sum, a row's curvature counts as at least this share of the mean.
    least_curvature = 0.0

    @abstractmethod
    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the loss (rows,), the residual and the curvature (outputs, rows)."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """The constant predictor that fits a target with this mean."""

    def observed(self, y: Floats, n_outputs: int) -> Floats | Bools:
        """What each output is the mean of: (outputs, rows)."""
        return y[None]

    def total(self, y: Floats, weight: Floats, n_outputs: int) -> Floats:
        """The weighted sum of the target, per output."""
        return np.array([np.einsum("i,i", y, weight)])

    def fractions(self, y: Floats, weight: Floats) -> tuple[int, int]:
        """Rows whose weight cannot be a number of repeats, and rows with a fractional count."""
        return int(np.count_nonzero(weight != np.rint(weight))), 0

    def dispersion(self, pearson: float, unit: float, whole_counts: bool) -> float:
        """The loss that fitting one parameter to pure noise removes, on average.

        ``pearson`` is the mean squared working residual and ``unit`` one observation's weight.
        """
        return 0.5 * unit


class Squared(Loss):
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
    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        odds = np.exp(-np.abs(eta))
        loss, residual, curvature = _logistic(y, eta[0], odds[0], np.log(1 + odds[0]))
        return loss, residual[None], curvature[None]

    def link(self, mean: Floats) -> Floats:
        mean = np.clip(mean, TINY, 1 - TINY)
        return np.log(mean / (1 - mean))


@kernel
def _logistic(y: Floats, eta: Floats, odds: Floats, log_sum: Floats) -> Floats:
    """Loss, residual and curvature (3, rows). numpy supplies exp and log, which it vectorises."""
    out = np.empty((3, len(y)))
    loss, residual, curvature = out[0], out[1], out[2]
    for i in range(len(y)):
        larger = 1 / (1 + odds[i])
        smaller = odds[i] * larger
        loss[i] = max(eta[i], 0.0) - y[i] * eta[i] + log_sum[i]
        residual[i] = 0.5 * (y[i] - (larger if eta[i] > 0 else smaller))
        curvature[i] = 0.5 * smaller * larger + TINY
    return out


class Poisson(Loss):
    """Half the Poisson deviance, which is what scikit-learn's PoissonRegressor minimises."""

    known_dispersion = False
    least_curvature = 0.05  # or one event on a tiny exposure would pass for boundless noise

    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        eta = np.minimum(eta, 300)
        mean, log_ratio = np.exp(eta), eta - np.log(np.where(y > 0, y, 1))
        loss = np.where(y > 0, y * (np.expm1(log_ratio) - log_ratio), mean)  # does not cancel
        return loss[0], 0.5 * (y - mean), 0.5 * mean + 1e-3 * TINY

    def link(self, mean: Floats) -> Floats:
        return np.log(np.where(mean > 0, mean, TINY))

    def fractions(self, y: Floats, weight: Floats) -> tuple[int, int]:
        # A fractional y is a rate, so its weight is an exposure even if that is whole.
        rates = (weight != np.rint(weight)) | ((y != np.rint(y)) & (weight > 0))
        events = y * weight
        return int(rates.sum()), int((np.abs(events - np.rint(events)) > 1e-5 * events).sum())

    def dispersion(self, pearson: float, unit: float, whole_counts: bool) -> float:
        # Real counts are often overdispersed. Anything else has no known scale at all.
        return max(0.5, pearson) if whole_counts else pearson


class Tweedie(Loss):
    """Half the Tweedie deviance with a log link, for a power in (1, 2]; at 2 it is the Gamma's.

    The curvature is the expected one, which an outlier does not inflate.
    """

    known_dispersion = False

    def __init__(self, power: float) -> None:
        self.power = power

    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        a, b = 2 - self.power, 1 - self.power
        eta = np.clip(eta, -300, 300)
        log_y = np.log(np.where(y > 0, y, 1))
        log_ratio, curvature = eta - log_y, np.exp(a * eta)
        if a:
            loss = np.exp(a * log_y) * (np.expm1(a * log_ratio) / a - np.expm1(b * log_ratio) / b)
            loss = np.where(y > 0, loss, curvature / a)
        else:
            loss = log_ratio + np.expm1(-log_ratio)
        return loss[0], 0.5 * (y * np.exp(b * eta) - curvature), 0.5 * curvature

    def link(self, mean: Floats) -> Floats:
        return np.log(np.where(mean > 0, mean, TINY))

    def fractions(self, y: Floats, weight: Floats) -> tuple[int, int]:
        # A mean of several claims is one observation with less noise, not several alike.
        return int(np.count_nonzero((weight != 1) & (weight > 0))), 0

    def dispersion(self, pearson: float, unit: float, whole_counts: bool) -> float:
        return pearson


class Multinomial(Loss):
    """The log loss of a softmax, with class numbers as ``y``.

    The curvature is the Hessian's diagonal, scaled to be exact where classes are equally likely.
    """

    def expand(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        shifted = eta - eta.max(axis=0)
        return softmax.expand(y, shifted, np.exp(shifted), TINY)

    def link(self, mean: Floats) -> Floats:
        log_mean = np.log(np.maximum(mean, TINY))
        return np.asarray(log_mean - log_mean.mean())

    def observed(self, y: Floats, n_outputs: int) -> Floats | Bools:
        return np.asarray(y == np.arange(n_outputs)[:, None])

    def total(self, y: Floats, weight: Floats, n_outputs: int) -> Floats:
        sums = np.bincount(y.astype(np.intp), weight, n_outputs)
        return np.asarray(sums, dtype=float)


def loss_for(kind: str, tweedie_power: float) -> Loss:
    if kind == "amount":
        return Tweedie(tweedie_power)
    losses = {
        "continuous": Squared,
        "binary": Logistic,
        "count": Poisson,
        "multiclass": Multinomial,
    }
    return losses[kind]()  # type: ignore[abstract]
