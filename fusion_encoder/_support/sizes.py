"""A size that the solver and the checks of the arguments share."""

# A column with fewer levels is readable without fusion, and can leak almost none of the target.
FEW_LEVELS = 10
