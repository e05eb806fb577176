"""Small factors run on one BLAS thread, and leave the user's setting as it was."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from tiebout.solvers.linear.factors import Singular, factor_dense
from tiebout.solvers.linear.threads import _blas, threads_for


def counts():
    return [pool.num_threads for pool in _blas().lib_controllers]


def counts_during(multiplications):
    with threads_for(multiplications):
        return counts()


@pytest.fixture
def before():
    """Two threads in each pool, except in a solver's own BLAS that was built for one."""
    with threadpool_limits(2, "blas"):
        if 2 not in counts():
            pytest.skip("This BLAS has no setting for its threads.")
        yield counts()


def test_only_small_work_in_the_main_thread_is_limited(before):
    assert set(counts_during(1e6)) == {1}
    assert counts_during(1e12) == before
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(counts_during, 1e6).result() == before


def test_the_setting_survives_a_solve_and_a_failure(before):
    assert factor_dense(np.diag([2.0, 4.0]))(np.ones(2), False) == pytest.approx([0.5, 0.25])
    with pytest.raises(Singular), threads_for(1):
        factor_dense(np.ones((2, 2)))
    assert counts() == before
