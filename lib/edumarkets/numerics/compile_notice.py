"""Say once that compiling is under way, when it has taken long enough to be wondered at."""

import time
from typing import Any

from numba.core import event

from edumarkets.numerics.progress import notify

PATIENCE = 1.0  # Seconds.


class CompileNotice(event.Listener):
    """Compiling one kernel starts many inner compilations, and each is a chance to speak."""

    def __init__(self) -> None:
        self.depth, self.began, self.spent = 0, 0.0, 0.0
        self.ours = self.told = False

    def on_start(self, happening: Any) -> None:
        if not self.depth:
            module = happening.data["dispatcher"].py_func.__module__ or ""
            self.began, self.ours = time.monotonic(), module.startswith("edumarkets.")
        self.depth += 1
        if self.ours and not self.told and self.spent + time.monotonic() - self.began >= PATIENCE:
            self.told = True
            notify("edumarkets is compiling its loops. This happens once for each version.")

    def on_end(self, happening: Any) -> None:
        self.depth -= 1
        if self.ours and not self.depth:
            self.spent += time.monotonic() - self.began


def listen() -> None:
    event.register("numba:compile", CompileNotice())
