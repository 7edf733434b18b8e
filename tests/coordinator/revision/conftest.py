import pytest

from tests.coordinator.revision.village import Village


@pytest.fixture
def village(tmp_path):
    return Village(tmp_path)
