"""A progress bar on standard error, which appears only once work has proved long."""

import sys
import time
from typing import TYPE_CHECKING, Never, Self

if TYPE_CHECKING:
    from tqdm import tqdm

# Unless a bar was asked for, it appears only after this many seconds.
_PATIENCE = 1.0


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """Workers add to `done`; only the caller's thread draws."""

    def __init__(self, wanted: bool | None, label: str, total: float) -> None:
        self.total = total
        self.done = 0.0
        self._label = label
        self._shown = _someone_is_watching() if wanted is None else wanted
        self._from = time.monotonic() + (0.0 if wanted else _PATIENCE)
        self._bar: tqdm[Never] | None = None

    def expect(self, total: float) -> None:
        """Start the bar again, for work of this size."""
        self.total = total
        self.done = 0.0

    def relabel(self, label: str) -> None:
        self._label = label
        if self._bar is not None:
            self._bar.set_description_str(label, refresh=False)
        self.draw()

    def draw(self) -> None:
        if not self._shown or time.monotonic() < self._from:
            return
        percent = min(100 * self.done / self.total, 100) if self.total else 0
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(
                total=100, initial=percent, desc=self._label, bar_format=layout, file=sys.stderr
            )
        self._bar.update(percent - self._bar.n)

    def __enter__(self) -> Self:
        self.draw()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self._bar is not None:
            if error is None:
                self._bar.n = 100
            self._bar.close()
