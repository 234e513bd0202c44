"""Execute one notebook with papermill, in a process of its own.

Run as ``python -m edumarkets.runner.worker FOLDER``. The folder holds ``source.ipynb`` and
``parameters.json``, and gains ``executed.ipynb`` or ``failure.json``.
"""

import json
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import papermill
from traitlets.config import Config

from edumarkets.runner.forked_kernel import ForkedKernel

KERNEL = "edumarkets"
OPTIONS = (
    "--HistoryManager.enabled=False",
    "--IPKernelApp.extra_extensions=edumarkets.runner.reads",
)


def main(folder: Path, fork: bool = False) -> int:
    with tempfile.TemporaryDirectory() as scratch, _kernel(Path(scratch), fork) as kernel:
        threading.Thread(target=_leave_with_parent, daemon=True).start()
        try:
            papermill.execute_notebook(
                folder / "source.ipynb",
                folder / "executed.ipynb",
                json.loads((folder / "parameters.json").read_text(encoding="utf-8")),
                kernel_name=KERNEL,
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                start_timeout=300,
                **kernel,
            )
        except papermill.PapermillExecutionError as error:
            failure = {
                "cell": error.exec_count,
                "source": error.source,
                "kind": error.ename,
                "message": error.evalue,
                "traceback": re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback)),
            }
            (folder / "failure.json").write_text(json.dumps(failure), encoding="utf-8")
            return 1
    return 0


@contextmanager
def _kernel(scratch: Path, fork: bool) -> Iterator[dict[str, Any]]:
    """The options that tell papermill where its kernel is, or how to start one."""
    # Sockets in a private folder: no port is opened, and no other user can connect.
    sockets = {"transport": "ipc", "ip": f"{scratch}/kernel"} if os.name == "posix" else {}
    if not fork:
        _install_kernel(scratch)
        yield {"config": Config({"KernelManager": sockets})}
        return
    kernel = ForkedKernel(connection_file=str(scratch / "kernel.json"), **sockets)
    kernel.fork(OPTIONS)
    try:
        yield {"km": kernel}
    finally:
        kernel.stop()


def _install_kernel(scratch: Path) -> None:
    """A kernel on this very Python, whatever kernels the user has registered."""
    spec = scratch / "kernels" / KERNEL / "kernel.json"
    spec.parent.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", *OPTIONS]
    spec.write_text(json.dumps({"argv": command, "display_name": "Python 3", "language": "python"}))
    os.environ["JUPYTER_PATH"] = str(scratch)


def _leave_with_parent() -> None:
    """Our input closes when the command ends, even by a kill. The kernel then follows us."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
