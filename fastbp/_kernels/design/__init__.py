"""From the user's columns to the bases Q of X and U of Z, on the rows that a regression has.

`loading` leads. It has `rows` choose and gather the rows, `absorb` take out units' means and
`clusters` number the keys. Then `regressors` builds Q, and `z_basis` builds U. Where rounding
decides a rank, `precision` tells how much of it the data has.

To *gather* a column is to copy the rows in use from the user's array into a padded column. Z is
*nested* when it is made of the regressors, so that U starts with the columns of Q. A *unit* is a
level of the key whose fixed effects are absorbed.
"""
