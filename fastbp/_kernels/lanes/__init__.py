"""A fast path for short regressions, one in each lane of a vector.

A short regression spends most of its time on sums across lanes and on a small Cholesky
factorisation. Side by side, there are no such sums, and one factorisation serves all the lanes.

The path follows the solver's own rules, through the same formulas, and hands whatever is unusual
to the solver. A lane's arithmetic never depends on another lane, so neighbours do not change a bit.

Four words recur. A *tile* is the regressions that fill the lanes, and a *cell* holds one number for
each. A lane is *handed back* when it is left to the solver. The *moves* are the multipliers that
turn a tile's starting residuals into the standardised residuals u of its current fit. A set of
lanes is a whole number with a bit for each. The notation is that of docs/method.md.

state, limits           the structures, and the largest problems that they hold
blocks, steps, finish   take tiles near to their roots in single precision, and then the rest of the
                        way in double
passes, loops           the sums over a tile's rows that those need, as templates
layouts, border         make their kernels, for each way in which a tile holds its design
gaps                    lanes that lack some rows of a shared design
tile_forms, serial, saddlepoints
                        from a tile's scores to statistics and p-values
estimates, held_fit     its robust standard errors and effects, by the regressions in `regressing`
rough, rough_serial     finish a tile of replicates in single precision, when they are only counted
estimate_state, rough_state
                        the structures of those last two rows
"""
