"""The contents of a fitted mapping: each column's groups, the look-up of values, the file format.

These words recur throughout the package:

- A *side* is one input column, read either as distinct values (``LevelSide``) or as intervals,
  called *bands* (``BandSide``). A *position* is an index into the levels of a side.
- A ``Factor`` is a categorical variable made of one side, or of a pair of sides. The levels of a
  pair are called *cells*.
- ``ColumnGroups`` says which of a factor's levels were fused, and gives each group's effect.
- A ``Codebook`` holds the groups of all factors.

In the shapes of arrays, *outputs* is the number of linear predictors: one per class for a
multiclass target, and otherwise 1.
"""
