"""The package as users get it, installed outside the checkout. These fetch its dependencies."""

import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def call(*command, cwd):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_runs_the_demo_among_files_named_like_ours(source, tmp_path):
    call(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    pip, fairtick = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/fairtick"
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(pip, "wheel", "--no-deps", requirement, cwd=tmp_path)
        [requirement] = tmp_path.glob("*.whl")
    call(pip, "install", requirement, cwd=tmp_path)
    for name in ("peer", "protocol", "random"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    assert "96 final" in call(fairtick, "demo", "--out", "demo", cwd=tmp_path)
    for command in ("audit", "bills", "report"):
        call(fairtick, command, "demo", cwd=tmp_path)
