"""The robust fit of one regression: the b and σ that solve Q'ψ = 0 and Σv = 0.

`solver` leads. It takes the moves in `steps`, each of which rests on one `sweep` over the rows.
`scale` solves for σ alone, `ties` leaves saddles, and `search` tries further starts. `formulas` has
the mathematics, which the lanes share.

The fit minimises the divergence H. The *reference iteration* alternates between weighted least
squares and solving for σ, and defines which root is reported. Newton's method is a shortcut to the
same root. Throughout, `x` is the orthonormal basis Q of X, coefficients are those of Q, and `y` is
the padded response. See "The fit" in docs/method.md.
"""
