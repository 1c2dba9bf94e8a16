"""Cross-fitting: codes for the training rows that do not leak those rows' own targets.

If a training row were encoded with the final groups, its code would depend on its own y, and the
next model would learn to trust the code more than new rows deserve. So the rows are split into
folds, and each row is encoded from a fit on the rows outside its fold, as scikit-learn's
``TargetEncoder`` does. The argument has four steps, one to a file.

1. ``fold_fits``. Every model of a fold is fitted on the fold's training rows alone, and only
   ``FoldFits`` hands those rows out.
2. ``scores``. Each output, be it a column, a pair, a name or a profile, supplies a score for every
   level in every fold, computed from that fold's ``LevelStats`` alone. It assigns no training code.
   ``FoldLevelStats`` keeps the folds' statistics apart, so a score is a function of one of them.
3. ``held_out``. One function turns a fold's scores into codes, by taking the nearest final group.
   A training row gets the code from the fold that holds it out.
4. ``exemption``. One rule lets a level keep its final group instead, where the row's own y could
   explain next to nothing of the code. Codes that are no estimates, such as the rising codes of an
   ordered column, need no folds either. If rows depend on each other, no estimate is exempt.

The folds themselves come from ``data.folds``, which holds each row out once, and keeps ``groups``
and copies of a row together. With ``time`` they train on earlier rows only.

What remains is small, but not zero. Beside the exempt levels, a fold shares some summaries of the
whole table with the fit on all rows: the penalties, the choice of outputs, the mean score, a
profile's direction, and the final groups' effects. The last matter most. An outlying level can have
a group of its own, but its held-out rows get that group only if the other folds point there too.
"""
