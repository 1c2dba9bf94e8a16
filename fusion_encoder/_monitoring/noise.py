"""How far a mean of y moves by chance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._groups.codebook import FitRecord
from .._support.types import Floats
from .batch import Batch
from .shares import FALSE_ALARM

_LEAST_STRETCH = 0.5  # what one outlier gives, which is the most that a batch can say of skewness


@dataclass(frozen=True)
class Noise:
    """A mean over the weight W has the variance ``dispersion · variance_of(mean) / W``.

    ``skew`` and ``kurtosis`` say how far from normal that is for one row.
    """

    fit: FitRecord
    mean: Floats
    dispersion: float
    skew: float
    kurtosis: float
    row_weight: float

    @classmethod
    def of(cls, batch: Batch) -> "Noise":
        """The dispersion is NaN where neither the batch nor the type of y tells it."""
        fit, mean, row_weight = batch.codebook.fit, batch.mean, batch.row_weight
        if batch.n_outputs > 1:
            return cls(fit, mean, row_weight, 0, 0, row_weight)
        if fit.summarised or not np.ptp(batch.y):
            return cls._by_type(batch)
        residual = (batch.y - mean) * batch.weight
        spread = np.sqrt(np.mean(residual * residual))
        standard = residual / spread
        squares = standard * standard
        skew, kurtosis = (np.mean(squares * v) for v in (standard, squares))
        dispersion = float(spread**2 / batch.weight.mean() / unit_variance(fit, mean)[0])
        return cls(fit, mean, dispersion, skew, max(kurtosis - 3, 0), row_weight)

    @classmethod
    def _by_type(cls, batch: Batch) -> "Noise":
        """Binomial or Poisson, as skewed as at the training mean."""
        fit, before = batch.codebook.fit, batch.codebook.overall_mean
        if before is None or not (fit.classes or fit.target_type == "count"):
            return cls(fit, batch.mean, np.nan, 0, 0, batch.row_weight)
        dispersion = batch.row_weight if fit.classes else 1.0
        events = float(unit_variance(fit, before)[0]) * batch.row_weight / dispersion  # in a row
        return cls(fit, batch.mean, dispersion, events**-0.5, 1 / events, batch.row_weight)

    def variance(self, mean: Floats, weight: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.dispersion * unit_variance(self.fit, mean) / weight[:, None]

    def stretch_at(self, mean: Floats) -> Floats:
        """Return the factor by which a continuous y's spread would change if it had this ``mean``.

        A skewed batch that happens to lack large values has both a low mean and a low spread, and
        by that spread its mean would seem far too low. So the spread is taken to grow with the mean
        as in a gamma distribution of the same skewness. Other targets have a variance function.
        """
        if self.fit.target_type != "continuous":
            return np.ones_like(mean)
        shift = (mean - self.mean) / np.sqrt(self.dispersion / self.row_weight)
        return np.asarray(np.maximum(1 + self.skew * shift / 2, _LEAST_STRETCH))

    def threshold(self, weight: Floats, n_tests: int) -> Floats:
        """For z, with Cornish and Fisher's allowance for few rows of a skewed y."""
        z, rows = -ndtri(FALSE_ALARM / 2 / n_tests), weight / self.row_weight
        skewed = abs(self.skew) / 6 / np.sqrt(rows) * (z**2 - 1)
        return np.asarray(z + skewed + self.kurtosis / 24 / rows * (z**3 - 3 * z))


def unit_variance(fit: FitRecord, mean: Floats) -> Floats:
    if fit.classes:
        return np.maximum(mean * (1 - mean), 1e-12)
    power = {"continuous": 0, "count": 1}.get(fit.target_type, fit.tweedie_power or 2)
    return np.asarray(np.maximum(mean, 1e-100) ** power)
