"""What the exact solver proved."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Certificate:
    """A proof of how far the fit can be from the best possible one.

    Attributes
    ----------
    status : str
        "optimal", "within_gap", or why the search stopped short: "time_limit", "too_large" or
        "stalled".
    objective : float
        The fit's objective.
    lower_bound : float
        No solution has a lower objective (but see ``big_m``).
    gap : float
        ``(objective - lower_bound) / objective``.
    net_gap : float
        The gap once the constant that every solution pays, λ per column, is taken off both.
    big_m : float or None
        None if the bound is unconditional. Otherwise it holds only for solutions whose level
        effects, and slopes per standard deviation, are at most this large in the units of y.
    rounds : int
        How many models SCIP was given; 0 if the bound alone was enough.
    """

    status: str
    objective: float
    lower_bound: float
    gap: float
    net_gap: float
    big_m: float | None
    rounds: int
