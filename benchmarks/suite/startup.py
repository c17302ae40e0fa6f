"""A new process, from its first import to its first answer."""


def first_answer(k: int = 3) -> str:
    """The code of such a process, for `k` regressors."""
    return f"""
import numpy, fastbp
data = numpy.random.default_rng(0).normal(size=(252, {k + 1}))
fastbp.het_test(data[:, 0], data[:, 1:])
"""


class Startup:
    repeat = 3
    rounds = 1
    timeout = 180

    def setup(self) -> None:
        exec(first_answer(), {})

    def timeraw_import(self) -> str:
        return "from fastbp import het_test"

    def timeraw_cached(self) -> str:
        return first_answer()

    def timeraw_compiling(self) -> tuple[str, str]:
        empty_cache = """
        import os, tempfile
        os.cache = tempfile.TemporaryDirectory()  # held until the process ends
        os.environ["NUMBA_CACHE_DIR"] = os.cache.name
        """
        return first_answer(), empty_cache
