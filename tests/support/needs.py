"""What a test needs from outside. Without it the test skips, except in CI, where it fails."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("STRINGWATCH_DATA") or ROOT.parent / "shared" / "data")


def _missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def dataset(relative):
    if not (DATA / relative).exists():
        _missing(f"{relative} is not in {DATA}: set STRINGWATCH_DATA")
    return DATA / relative


def program(name):
    return shutil.which(name) or _missing(f"{name} is not installed")


def commit(name):
    """Its files, as a tar archive."""
    done = subprocess.run([program("git"), "archive", name], cwd=ROOT, capture_output=True)
    return done.stdout or _missing(f"the commit {name} is not in this clone")
