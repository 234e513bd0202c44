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
from pathlib import Path

import papermill
from traitlets.config import Config

KERNEL = "edumarkets"


def main(folder: Path) -> int:
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    with tempfile.TemporaryDirectory() as scratch:
        _install_kernel(Path(scratch))
        # Sockets in a private folder: no port is opened, and no other user can connect.
        sockets = {"transport": "ipc", "ip": f"{scratch}/kernel"} if os.name == "posix" else {}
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
                config=Config({"KernelManager": sockets}),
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


def _install_kernel(scratch: Path) -> None:
    """A kernel on this very Python, whatever kernels the user has registered."""
    spec = scratch / "kernels" / KERNEL / "kernel.json"
    spec.parent.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    command.append("--HistoryManager.enabled=False")
    command.append("--IPKernelApp.extra_extensions=edumarkets.runner.reads")
    spec.write_text(json.dumps({"argv": command, "display_name": "Python 3", "language": "python"}))
    os.environ["JUPYTER_PATH"] = str(scratch)


def _leave_with_parent() -> None:
    """Our input closes when the command ends, even by a kill. The kernel then follows us."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
