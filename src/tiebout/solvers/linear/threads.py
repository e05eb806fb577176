"""Small dense factors on one thread.

NumPy and SciPy each bring a pool of BLAS threads, which spin for a while after their work. Code
that alternates between the two then spends half its time waiting for a core.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_WORTH_THREADS = 2e9  # multiplications, about a tenth of a second's work
_TINY = 100  # rows


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def threads_to_factorize(size: int) -> AbstractContextManager[None]:
    """OpenBLAS factorizes a tiny matrix on one thread anyway, in less time than it takes to ask."""
    return nullcontext() if size < _TINY else threads_for(size**3 / 3)


@contextmanager
def threads_for(multiplications: float) -> Iterator[None]:
    """Keep BLAS to one thread inside the block, unless the work is large."""
    # The setting belongs to the whole process, so only one thread may change and restore it.
    is_main = threading.current_thread() is threading.main_thread()
    pools = _blas().lib_controllers if is_main and multiplications < _WORTH_THREADS else []
    # The controller's own `limit` would take longer than a small factorization.
    wide = [(pool, count) for pool in pools if (count := pool.get_num_threads() or 1) > 1]
    try:
        for pool, _ in wide:
            pool.set_num_threads(1)
        yield
    finally:
        for pool, count in wide:
            pool.set_num_threads(count)
