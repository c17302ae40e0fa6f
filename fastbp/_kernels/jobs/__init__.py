"""The entry points that Python calls. `regressions` is the general one: start there.

row                       the layout of a regression's row of results
scratch, output           any job's workspace, and the writing of those rows
estimates, tile_estimates, saddlepoints
                          what some jobs add to such a row
shared_lanes, window_lanes, own_lanes
                          fill tiles with regressions, which `tiles` finishes and writes
resample, resample_lanes, resample_signs
                          replicates, whose errors `draws` makes, and which `tally` counts
rough_replicates          the tiles of replicates that `resample_lanes` tests in single precision
scan, scan_lanes, products
                          the candidates of a scan
variance                  the variance model, for `controls` and `reweight`

A fast entry point marks what it cannot do as PENDING, and `regressions` then does it.

A `Job` is a rectangle of regressions, and `Work` is one thread's scratch. A *segment* is a range of
rows, such as a group or a window, and a regression is one response on one segment. Its *place* is
the number of its row in the output. The *solver* is the general path, which takes one regression at
a time. The *lanes* take a *tile* of them at once, one in each lane of a vector. A *cell* holds one
number for each lane.
"""
