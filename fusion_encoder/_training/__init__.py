"""Training: learn a codebook, which holds the groups of every column, from a table and a target.

Start reading at ``fitting.Training.fit``, which runs the stages in order.
"""
