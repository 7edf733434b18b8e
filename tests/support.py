"""What tests in every folder need: the installed command, and the data beside the checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "fairtick.deploy"]


def fairtick(*arguments, timeout=120, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )


def shared_file(name):
    """A file of real data, which is not ours to commit. The test skips without it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"shared/{name} is not beside the checkout")
    return path
