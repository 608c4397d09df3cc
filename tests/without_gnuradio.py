"""A pytest plugin for environments that have no GNU Radio: a test that fails to import it is skipped."""

import re

import pytest

_ABSENT = re.compile(
    r"^E +(ModuleNotFoundError: No module named '(pmt|sigmf|gnuradio\.(?!dam)\w+)'"
    r"|ImportError: (this needs GNU Radio|cannot import name '\w+' from 'gnuradio' ))",
    re.MULTILINE,
)


def _skipped_if_absent(report):
    if report.failed and _ABSENT.search(report.longreprtext):
        report.outcome, report.longrepr = "skipped", (report.fspath, 0, "it needs GNU Radio or sigmf")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _skipped_if_absent((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _skipped_if_absent((yield))
