"""What the kernels run on. `language` lists all that they may use of it.

structs, workspace    structures and their scratch memory, which Python needs too
pointers, vectors     Numba's types for those, and for explicit vectors
memory, shuffles, integers, stripes, unrolled
                      operations on them, written in LLVM's code
tracing, elementary   formulas, and the functions that they can call
compiler, internals, processor, digests
                      from a kernel to its machine code, and the name that the code is stored under
logarithm, philox     kernels for logarithms and for random numbers
"""
