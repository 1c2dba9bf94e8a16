"""Find pairs of columns that interact, and add them to the fit.

``search`` has the statistical test, ``finder`` prepares a sample of the rows for it, and ``pairs``
decides which pairs are used and gives each row its cell.
"""
