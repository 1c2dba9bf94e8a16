"""The numerical core: block coordinate descent for a generalised linear model with fused levels.

Level k of categorical column j has the effect β_jk. The model also has a slope for each numeric
column, and an intercept. With n the sum of the sample weights, the solver minimises

    (1/n) Σ_i weight_i · loss(y_i, η_i)  +  (1/n) Σ_j s_j Σ_k β_jk²
        +  λ0 · #{nonzero effects and slopes}  +  λ · Σ_j #{distinct effects in column j},

where η_i is the linear predictor of row i. In the code, λ is called ``fusion``, λ0 ``sparsity``
and s_j ``shrinkage``. Levels of one column that share an effect form a *group*. The model has one
*output*, or linear predictor, except that a multiclass target has one per class. An effect is then
a vector, and counts once in λ's and λ0's terms.

Without the ridge term this is ClusterLearn-L0, the estimator of Kayhan Behdin, Riade Benbaki, Peter
Radchenko and Rahul Mazumder, "Modeling with Categorical Features via Exact Fusion and Sparsity
Regularisation". Solving for one column at a time, by dynamic programming, is their approach too.

Start reading at ``problem`` (the objective), ``descent`` (the outer loop), ``steps`` (the update of
one column) and ``block`` (the one-column problem). The data are reached only through the sums that
``rows`` lists. The package is internal, and knows nothing of data frames or scikit-learn.
"""
