import warnings

import pytest

import sbpfdec as sf


@pytest.fixture(autouse=True)
def _an_example_warns_of_nothing():
    with warnings.catch_warnings(action="error", category=sf.SetupWarning):
        yield
