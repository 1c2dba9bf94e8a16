"""The choices that follow from which penalties are "auto", decided once for the whole fit."""

from dataclasses import dataclass

from .settings import Settings

# A tree cannot pool a category or a one-hot column with its neighbours, so such a group is a
# parameter that the next model must estimate. This is about what BIC charges for one.
_OWN_PARAMETER = 6.0


@dataclass(frozen=True)
class FitPolicy:
    """How a fit chooses its penalties, and how exactly it solves the problem.

    Attributes
    ----------
    fusions, sparsities
        The candidates for λ (the penalty per group) and λ0 (the penalty per nonzero coefficient).
        None asks for an automatic grid.
    fine
        Whether λ follows from the noise, instead of from the least validation loss. This suits
        groups that feed a booster, which can merge groups but not split them.
    codes_tell_levels_apart
        Whether a booster has only the columns' own codes to learn interactions from, as no profiles
        are searched for. Levels with similar effects must then stay further apart.
    least_penalty
        The least that a booster's group costs, in noise units.
    caps_last
        Whether ``max_groups`` only merges the groups of a fit without it. Otherwise it is part of
        the problem, and one column's limit can move an effect to another, which then gains groups.
    rough
        Whether the fit may take shortcuts, such as a loose tolerance, because a booster does not
        need exact effects. A proof of optimality needs the stated objective, and so allows none.
    pairs_follow
        Whether pairs are fused after the single columns, from their residuals, instead of jointly
        with them.
    tunes_ordered_penalty
        Whether ordered columns get a penalty per group of their own, in place of λ.
    """

    fusions: list[float] | None
    sparsities: list[float] | None
    fine: bool
    codes_tell_levels_apart: bool
    least_penalty: float
    caps_last: bool
    rough: bool
    pairs_follow: bool
    tunes_ordered_penalty: bool

    @classmethod
    def of(cls, settings: Settings) -> "FitPolicy":
        automatic = settings.fusion is None
        fine = automatic and not settings.predicts
        fusions = settings.fusion
        sparsities = settings.sparsity
        if previous := settings.previous:  # "auto" reuses the earlier penalties, without a search
            fusions = fusions or [previous.fit.lambda_fusion]
            sparsities = sparsities or [previous.fit.lambda_sparsity]
        rough = fine and settings.solver == "bcd"
        pairs_follow = rough
        # Earlier pairs are fitted in the same way as before, so their effects keep their meaning.
        if previous and previous.pairs:
            pairs_follow = previous.fit.pairs_follow and not settings.predicts
        return cls(
            fusions=fusions,
            sparsities=sparsities or (None if settings.predicts else [0.0]),
            fine=fine,
            codes_tell_levels_apart=settings.profiles != "auto",
            least_penalty=_OWN_PARAMETER * (settings.rules.output in ("category", "onehot")),
            caps_last=automatic and settings.solver == "bcd" and not settings.retrains,
            rough=rough,
            pairs_follow=pairs_follow,
            tunes_ordered_penalty=automatic,
        )
