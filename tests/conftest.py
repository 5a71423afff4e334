import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="session")
def _one_thread_per_worker():
    """Tests run in parallel processes, whose linear algebra threads would fight for the cores."""
    import scipy.linalg  # noqa: F401  (loaded first, so that its library is limited too)

    with threadpool_limits(1):
        yield
