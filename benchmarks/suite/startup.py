"""A new process, from its first import to its first answer."""

_ANSWER = """
import numpy, fastbp
data = numpy.random.default_rng(0).normal(size=(252, 4))
fastbp.het_test(data[:, 0], data[:, 1:])
"""


class Startup:
    repeat = 3
    rounds = 1
    timeout = 180

    def setup(self) -> None:
        exec(_ANSWER, {})

    def timeraw_import(self) -> str:
        return "from fastbp import het_test"

    def timeraw_cached(self) -> str:
        return _ANSWER

    def timeraw_compiling(self) -> tuple[str, str]:
        empty_cache = """
        import os, tempfile
        os.cache = tempfile.TemporaryDirectory()  # held until the process ends
        os.environ["NUMBA_CACHE_DIR"] = os.cache.name
        """
        return _ANSWER, empty_cache
