from numba.core import cpu

from qimpute.runtime import jit


def twice(value):
    return 2 * value


def test_an_option_that_numba_lacks_is_left_out(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert jit._compiler(_dropped_in_this_release=False)(twice)(4) == 8
    monkeypatch.delattr(cpu, "CPUTargetOptions")
    assert jit._known({"_nrt": False}) == {}
