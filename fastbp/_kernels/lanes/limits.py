"""The limits on what the lanes take, from which the lengths of their buffers follow."""

from fastbp._kernels.machine.structs import CELL

# The most unknowns, which are the coefficients and sigma, and the most columns of Z.
ORDER = 24
MOST_DF = 24
# Longer columns, or more numbers in a design, no longer fit the cache sixteen times over.
MOST_ROWS = 400
MOST_NUMBERS = 3200
# Where all the lanes always share one design, only y must fit it.
MOST_ROWS_SHARED = 2600
# Beyond this many rows, turning a design into a tile for one response costs what the lanes save.
MOST_ROWS_ALONE = 128
# Tiles are taken in blocks of up to this many, and of about this many bytes, whose stragglers
# are fitted together.
MOST_TILES = 16
BLOCK_BYTES = 700_000
# A scan takes this many tiles through the rows together, to use whole cache lines of single bytes.
GROUPS = 8
CACHE_LINE = 8  # in doubles

# The distances, in numbers, between the rows of the lanes' small matrices of cells.
MATRIX_PITCH = ORDER * CELL  # `Sums.matrix`, with a row for each unknown
ALONG_PITCH = MOST_DF * CELL  # `Sums.along`, with a row for each score
GRAM_PITCH = MOST_DF * CELL  # the Gram matrices of `ZOverlap`, with a row for each column of Z
IN_X_PITCH = (ORDER + 1) * CELL  # `ZOverlap.in_x`, likewise
