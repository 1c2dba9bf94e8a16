"""Set up the model: each column's role, the type of target, and what each coefficient stands for.

``roles`` decides how the columns are used, ``summary`` reads the rows, and ``terms`` combines the
two into a ``Design``.
"""
