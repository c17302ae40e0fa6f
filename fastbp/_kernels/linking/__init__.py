"""Finds the machine code of the kernels that Python asks for, and loads it.

A kernel's code is stored, in the package or in the cache, under its *digest*: a hash of all that
goes into it. So an edit recompiles only what it changes, though one in `machine/` changes
everything.

Computing a digest takes Numba, which is slow to import. An *index* of the digests is therefore
stored too, under a *stamp*: a hash of the sources, the catalogue and the processor. A process that
finds both the index and the code never imports Numba.

A process that has imported the kernels may have changed them. It computes their digests itself,
and never writes an index.

linker         what the rest of fastbp calls
store, cache   reading and writing the code
declarations   the kernels' digests and code, through Numba
compiling      compiling what is missing, with the second process of `helper`
building       compiling for a wheel
"""
