"""Installed outside the checkout, the product runs its main job."""

import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.skipif(
    not os.environ.get("COMPARTMENTAL_TEST_INSTALL"),
    reason="downloads packages and needs git; set COMPARTMENTAL_TEST_INSTALL=1",
)


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_main_job_after_install(origin, tmp_path):
    def call(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    source = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT)
        [source] = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    call(scripts / "python", "-m", "pip", "install", "--no-compile", source)
    assert "sir_births" in call(scripts / "compartmental", "specs")
    output = call(scripts / "compartmental", "analyze", "specs/ozair2021.model")
    assert "5.538462" in output and "Left out" not in output
