import pytest

from tests.meeg.support import simulated


@pytest.fixture(scope="module")
def original():
    return simulated()


@pytest.fixture
def raw(original):
    return original.copy()
