import signal
import warnings

import pytest
from threadpoolctl import threadpool_limits


def pytest_addoption(parser):
    parser.addoption(
        "--slow", action="store_true", help="also run the sanitizers, the install routes and long runs"
    )


def pytest_configure():
    # A shell's background job ignores SIGINT, and so would the commands that tests interrupt.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        slow = [item for item in items if "slow" in item.keywords]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if item not in slow]


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    """A test says which warnings it expects, with `pytest.warns` or a `filterwarnings` mark."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    assert not [str(one.message) for one in caught if issubclass(one.category, UserWarning)]
