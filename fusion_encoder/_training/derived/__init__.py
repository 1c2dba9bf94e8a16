"""Outputs that are added for a booster once the columns are fitted.

They are name groups, profiles, recent effects, pairs and frequencies. Each is estimated from
residuals that are summed by level or by cell. Start at ``selection.select_features``.
"""
