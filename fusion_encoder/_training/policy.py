"""What the "auto" penalties mean for one fit, decided once from its arguments."""

from dataclasses import dataclass

from .settings import Settings


@dataclass(frozen=True)
class FitPolicy:
    """``fusions`` and ``sparsities`` are the candidates for λ and λ0; None asks for a grid."""

    fusions: list[float] | None
    sparsities: list[float] | None
    # The groups feed a booster, so they are as fine as a person can read: levels with like effects
    # may still differ through interactions. Otherwise the least validation loss wins.
    fine: bool
    # Nor does a booster need exact effects. A proof needs the stated objective.
    rough: bool
    # Pairs are fused after the columns, from what those leave over, rather than together with them.
    pairs_follow: bool
    # Ordered columns get a penalty of their own.
    prices_cuts: bool
    # Copies of rows count once, since something is searched for that they would pass for.
    discounts_copies: bool

    @classmethod
    def of(cls, settings: Settings) -> "FitPolicy":
        automatic = settings.fusion is None
        fine = automatic and not settings.predicts
        fusions, sparsities = settings.fusion, settings.sparsity
        if previous := settings.previous:  # its penalties need no new search
            fusions = fusions or [previous.fit.lambda_fusion]
            sparsities = sparsities or [previous.fit.lambda_sparsity]
        rough = fine and settings.solver == "bcd"
        follow = rough
        if previous and previous.pairs:  # their effects mean what they meant
            follow = previous.fit.pairs_follow and not settings.predicts
        return cls(
            fusions,
            sparsities or (None if settings.predicts else [0.0]),
            fine=fine,
            rough=rough,
            pairs_follow=follow,
            prices_cuts=automatic,
            discounts_copies=automatic or settings.searches_interactions,
        )
