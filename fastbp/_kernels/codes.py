"""The statuses as plain integers, which is all that a kernel can return."""

from fastbp._status import Status

OK = int(Status.OK)
TOO_FEW_OBS = int(Status.TOO_FEW_OBS)
NONFINITE = int(Status.NONFINITE)
PERFECT_FIT = int(Status.PERFECT_FIT)
COLLAPSED = int(Status.COLLAPSED)
CONSTANT_Z = int(Status.CONSTANT_Z)
NOT_CONVERGED = int(Status.NOT_CONVERGED)
# A fast path has left this regression to a more general one. No result keeps this status.
PENDING = -1
