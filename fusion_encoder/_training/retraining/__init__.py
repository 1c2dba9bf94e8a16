"""Retraining: fit new rows while keeping the groups and codes of the mapping ``previous``.

Start reading at ``keeping.retrain``. ``unordered`` and ``in_order`` have the rules for the two
kinds of term.
"""
