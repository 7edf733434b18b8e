import logging
import shutil

import pytest

from tests.coordinator.revision.village import Village, month
from tests.receipts.post import fetch


@pytest.fixture(scope="session")
def _settled(tmp_path_factory):
    village = Village(tmp_path_factory.mktemp("settled"))
    village.put(jan=month(1), feb=month(2))
    village.run()
    fetch(village.folder, village.out, "a")
    return village.folder


@pytest.fixture
def village(_settled, tmp_path):
    """Two months are settled for a, b and c, and the folder `a` has a's receipts for them."""
    village = Village(tmp_path)
    shutil.copytree(_settled, tmp_path, dirs_exist_ok=True)
    village.run()
    return village


@pytest.fixture(autouse=True)
def _whole_log(caplog):
    caplog.set_level(logging.INFO, "fairtick")
