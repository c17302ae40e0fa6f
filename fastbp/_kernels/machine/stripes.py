"""How a kernel hands a pass over very many rows to several threads.

Such a kernel takes a `Basis` and a pointer for its sums first, and starts with

    if basis.team:
        return by_team(basis.team, ITS_NUMBER, basis, sums, count_of_sums, *its_other_arguments)

The team then calls it once for each stripe of rows, on a copy of the basis that has no team, and
adds up the stripes' sums and return values in order. Stripes have a fixed length, so the bits do
not depend on the number of threads.
"""

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastbp._kernels.machine.internals import (
    Definition,
    LoweringContext,
    Signature,
    TypingContext,
    Values,
)
from fastbp._kernels.machine.pointers import I64, as_word

# The team's function takes the number of the pass, the basis, the sums and their count, and then
# up to four arguments of the kernel's own.
_COMMON_ARGUMENTS = 4
_OWN_ARGUMENTS = 4
_ARGUMENTS = _COMMON_ARGUMENTS + _OWN_ARGUMENTS


@intrinsic
def by_team(typing: TypingContext, team: types.Type, *arguments: types.Type) -> Definition:
    """Have the team at the address `team` run a kernel on stripes, and return their total.

    The arguments are the kernel's number in `shared_passes.py`, the basis, the pointer for the
    sums, how many sums to add up over the stripes, and then the kernel's other arguments. The count
    is 0 for a kernel that writes a value for each row through that pointer, and has no sums.
    """

    def emit(
        context: LoweringContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        team, packed = args
        words = [as_word(builder, builder.extract_value(packed, i)) for i in range(len(arguments))]
        words += [I64(0)] * (_ARGUMENTS - len(words))
        kind = ir.FunctionType(ir.DoubleType(), [I64] * _ARGUMENTS)
        return builder.call(builder.inttoptr(team, kind.as_pointer()), words)

    return types.float64(team, types.StarArgTuple.from_types(arguments)), emit
