from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from qimpute.runtime.parallel import single_threaded_blas


@pytest.fixture
def blas_threads():
    """The counts of the process-wide pools, which start at 2."""
    with single_threaded_blas():
        pass
    pools = single_threaded_blas._controller.select(threading_layer="pthreads")
    if not pools.info():
        pytest.skip("this BLAS has no process-wide pool")
    before = pools.limit(limits=2)
    with threadpool_limits(None):
        pass
    yield lambda: {pool["num_threads"] for pool in pools.info()}
    before.restore_original_limits()
    with threadpool_limits(None):
        pass


def test_any_thread_may_set_the_limit_and_another_lift_it(blas_threads):
    with single_threaded_blas():
        assert blas_threads() == {1}
    first, second = single_threaded_blas(), single_threaded_blas()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        assert blas_threads() == {1}
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert blas_threads() == {1}
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {2}
