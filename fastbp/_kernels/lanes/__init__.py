"""A fast path for short regressions, one in each lane of a vector.

A short regression spends most of its time on sums across lanes and on a small Cholesky
factorisation. Side by side, there are no such sums, and one factorisation serves all the lanes.

The path follows the solver's own rules, through the same formulas, and hands whatever is unusual
to the solver. A lane's arithmetic never depends on another lane, nor on whether the design is
shared, so neighbours do not change a bit.
"""
