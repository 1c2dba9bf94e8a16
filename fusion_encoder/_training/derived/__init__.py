"""Outputs that are added for a booster once the columns are fitted.

They are name groups, profiles, pairs and frequencies. Each is estimated from what the columns leave
unexplained, summed by level or by cell. Start at ``selection.select_features``.
"""
