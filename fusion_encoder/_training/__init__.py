"""Training: learn a codebook, which holds the groups of every column, from a table and a target.

Start reading at ``encoder.fit_encoder`` or ``predictor.fit_predictor``, which run the stages.
"""
