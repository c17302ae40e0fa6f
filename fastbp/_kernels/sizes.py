"""What the lengths of the scratch buffers depend on."""

import math
from typing import NamedTuple

from fastbp._kernels.machine.structs import PAD


class Sizes(NamedTuple):
    """The dimensions and the options of a job, from which the length of each buffer follows."""

    rows: int  # the room for one column: see `column_room`
    n_x: int
    n_z: int  # gathered apart from x; 0 if Z is nested in X or comes from the fit
    n_controls: int
    z_width: int  # the most columns that Z can have, once expanded
    absorbed: bool
    n_cluster_keys: int
    n_codes: int  # the most levels that a key of units or clusters has
    n_scores: int
    n_values: int  # the length of a regression's row of output: see `jobs/row.py`
    nested: bool  # Z is made of the regressors, so its basis starts with that of X
    expanded: bool  # Z has columns that are computed from its given ones
    partialled: bool  # something is taken out of the scores: controls, or the mean after lags
    weighted: bool
    robust: bool  # β > 0
    search: bool
    serial: bool
    estimates: bool  # the robust standard errors and the effects are computed
    held_fit: bool  # the effects among them come from the held fit
    lane_estimates: bool  # the lanes compute them, for a tile at a time
    modelled: bool  # the variance is fitted, on the controls or on Z too
    fits_controls: bool  # each regression has its own variance model under the null
    resampled: bool  # replicates are fitted to errors that are drawn
    flips_signs: bool  # or they flip the signs of the clusters' sums
    saddlepoint: bool
    scan: int  # how many responses a scan takes at once; 0 for any other job
    lane_rows: int  # the room for a column in the lanes; 0 if they are not used
    own_lanes: bool  # each lane has its own design
    bordered: bool  # the lanes share all of their design but the candidate of a scan

    @property
    def width(self) -> int:
        """Columns of X, with a place for the constant."""
        return self.n_x + 1

    @property
    def lane_saddlepoints(self) -> bool:
        """Whether the lanes find their own saddlepoints. A scan's tiles are too long for that."""
        return bool(self.lane_rows) and self.saddlepoint and not self.bordered

    @property
    def rough(self) -> bool:
        """Whether the lanes may count replicates in single precision: see `lanes/rough.py`."""
        return self.resampled and bool(self.lane_rows)

    @property
    def keeps_scores(self) -> bool:
        """Whether the lanes keep the scores of all a tile's rows, and not just of a block."""
        lane_serial = self.serial and bool(self.lane_rows)
        return self.lane_saddlepoints or self.lane_estimates or lane_serial

    @property
    def nuisance(self) -> int:
        """The constant, the controls, and the control that absorbed units bring."""
        return 1 + self.n_controls + self.absorbed

    @property
    def model_width(self) -> int:
        """Columns of the variance model, with room to set aside as many rows as it has controls."""
        return (1 + 2 * self.n_controls + self.z_width * self.estimates) * self.modelled

    @property
    def columns(self) -> int:
        """Room for a number about each column of the design, and for a vector's overhang."""
        return self.width + self.n_z + self.z_width + 2 * self.nuisance + self.n_cluster_keys + PAD

    @property
    def x_pitch(self) -> int:
        """The distance between the rows of a small matrix that has a column for each of X's."""
        return four(self.width + 1)

    @property
    def order(self) -> int:
        """The distance between the rows of the largest system of equations that is solved."""
        solves_z = self.estimates or self.n_codes or self.saddlepoint
        z_order = self.z_width * bool(solves_z) + self.nuisance * self.estimates
        return four(1 + max(self.width, z_order, self.model_width))


def four(count: int) -> int:
    """Round up to a multiple of four, since kernels take and write four columns at a time."""
    return 4 * math.ceil(count / 4)


def padded(count: int) -> int:
    """Round up to a multiple of PAD, which is the length of a padded column."""
    return PAD * math.ceil(count / PAD)


def triangle(size: int) -> int:
    """Return the number of entries in the lower triangle of a square matrix with `size` rows."""
    return size * (size + 1) // 2


def column_room(rows: int) -> int:
    """Return the memory that a column of `rows` rows needs.

    That allows for its padding, for an odd number of cache lines between columns, and for the
    overhang of a batch of random draws.
    """
    return padded(rows) + 2 * PAD
