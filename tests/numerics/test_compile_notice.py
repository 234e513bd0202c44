import numba
import pytest
from numba.core import event

from edumarkets.numerics import compile_notice


@pytest.mark.parametrize(("module", "notices"), [("edumarkets.loops", 1), ("somebody_elses", 0)])
def test_only_our_own_compiling_is_announced_and_only_once(module, notices, monkeypatch):
    said, listener = [], compile_notice.CompileNotice()
    monkeypatch.setattr(compile_notice, "PATIENCE", 0.0)
    monkeypatch.setattr(compile_notice, "notify", said.append)
    monkeypatch.setattr(event, "_registered", type(event._registered)(list))

    def double(x):
        return 2 * x

    double.__module__ = module
    with event.install_listener("numba:compile", listener):
        compiled = numba.njit(double)
        compiled(1), compiled(1.0)
    assert len(said) == notices
