"""From a root to p-values and estimates. `catalogue` declares the variants and the kinds of Z.

scores, controls, z_columns   each row's scores, less the controls; and Z's computed columns
independent, clustered, serial
                              S = U'score and its variance, as a `Form`; `serial` gets its sums
                              from `averages`, with the rates of `banks`
signs                         the bootstrap's replicates of a clustered test
forms, formulas               from those forms to the statistics
chi2, small_pvalues           their p-values; the second asks `saddlepoint`, which asks `cumulants`
estimates, effects, held_fit, variance_model
                              standard errors, and the slopes of log variance
flags                         reasons to doubt a result

The symbols u, w, ψ, v, s, Q and U are those of docs/method.md. A *form* is the few numbers that one
score is reduced to, from which its statistics follow. A *cell* holds one number for each lane of a
vector. Outside the lanes, every lane holds the same number.
"""
