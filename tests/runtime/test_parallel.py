from concurrent.futures import ThreadPoolExecutor
from threading import Lock

import pytest
from threadpoolctl import threadpool_limits

from qimpute.runtime.parallel import one_ahead, process_map, single_threaded_blas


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


def test_work_that_cannot_be_sent_to_a_process_is_done_here():
    lock = Lock()
    assert process_map(lambda item: item + lock.locked(), [1, 2], 2, "") == [1, 2]


def test_reading_ahead_keeps_the_order_of_items_and_errors():
    items = one_ahead(1 / number for number in (1, 2, 0))
    assert [next(items), next(items)] == [1, 0.5]
    with pytest.raises(ZeroDivisionError):
        next(items)
