"""The sizes and standards of evidence that several stages share."""

CLEAR = 25.0  # noise units, or five standard errors: a gain that chance does not give
MANY = 20  # observations; with fewer, a share or a mean of them is a guess
RARELY = 0.05  # how often rows that should agree may differ, relative to any two rows

GLANCE = 100  # rows or levels, which rule most columns out before they are read in full
CHECKED_ROWS = 100_000  # enough to see a fault of the data, and quick on any table
SEARCHED_VALUES = 5_000_000  # the most numbers that a search for ids or pairs reads

ROUNDS = 10  # of k-means or of reweighting, which seldom need half as many
ROUGH = 1e-4  # a relative tolerance, for a fit whose result is rounded to groups anyway
