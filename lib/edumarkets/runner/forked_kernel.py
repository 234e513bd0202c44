"""A Jupyter kernel that is a fork of this process, and so has its modules loaded."""

import atexit
import contextlib
import math
import os
import signal
import sys
import time
import traceback
from collections.abc import Sequence
from queue import Empty
from typing import Any, NoReturn

import zmq
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.manager import AsyncKernelManager

SECONDS_TO_LEAVE = 5


class PromptClient(AsyncKernelClient):
    """Jupyter's own waits a third of a second for a kernel, and a fork is up far sooner."""

    def start_channels(self, *args: Any, **options: Any) -> None:
        self.context.setsockopt(zmq.RECONNECT_IVL, 5)
        super().start_channels(*args, **options)

    async def wait_for_ready(self, timeout: float | None = None) -> None:  # type: ignore[override]
        """Until the kernel answers, and its output is heard."""
        deadline = time.monotonic() + (timeout or math.inf)
        while await self.is_alive() and time.monotonic() < deadline:
            self.kernel_info()
            with contextlib.suppress(Empty):
                await self.get_shell_msg(timeout=1)
                await self.get_iopub_msg(timeout=0.02)
                return
        raise RuntimeError("The kernel did not start.")


class ForkedKernel(AsyncKernelManager):
    """Call `fork` before this process has threads, and `stop` at the end."""

    pid = 0

    def fork(self, options: Sequence[str]) -> None:
        self.client_factory = PromptClient
        self.write_connection_file()
        options = [
            "-f",
            self.connection_file,
            f"--IPKernelApp.parent_handle={os.getpid()}",
            *options,
        ]
        self.pid = os.fork() or _serve(options)

    @property
    def has_kernel(self) -> bool:
        return bool(self.pid)

    async def is_alive(self) -> bool:  # type: ignore[override]
        return self.has_kernel and self._is_running()

    _async_is_alive = is_alive

    async def shutdown_kernel(self, *_: Any, **__: Any) -> None:  # type: ignore[override]
        self.stop()

    def stop(self) -> None:
        """Let the kernel close its files, then end it and whatever it started."""
        if not self.pid:
            return
        self._connect_control_socket()
        self.session.send(self._control_socket, "shutdown_request", {"restart": False})
        deadline = time.monotonic() + SECONDS_TO_LEAVE
        while self._is_running() and time.monotonic() < deadline:
            time.sleep(0.01)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        os.kill(self.pid, signal.SIGKILL)  # In case it had no group of its own yet.
        os.waitpid(self.pid, 0)
        self.pid = 0

    def _is_running(self) -> bool:
        return os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None


def _serve(options: list[str]) -> NoReturn:
    try:
        import numpy as np
        from ipykernel.kernelapp import IPKernelApp

        os.setsid()
        os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
        np.random.seed()  # noqa: NPY002  (or unseeded draws would be alike in every notebook)
        IPKernelApp.launch_instance(options)
        # Closing the sockets can deadlock with the control thread, and they end with us anyway.
        atexit.unregister(IPKernelApp.instance().close)
        IPKernelApp.instance().reset_io()
        atexit._run_exitfuncs()  # IPython's closes the files that the notebook left open.
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
    os._exit(0)  # Returning would run the rest of the parent's program.
