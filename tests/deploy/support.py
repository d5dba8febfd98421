"""Paths and helpers that the deployment tests share."""

import os
import subprocess
import sys
import tempfile
import time
import unittest
from collections.abc import Callable
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
DEPLOY = REPOSITORY / "deploy"


def binary() -> Path:
    if not os.environ.get("ROLLWATCH_BIN"):
        raise RuntimeError("set ROLLWATCH_BIN to the path of the rollwatch binary")
    return Path(os.environ["ROLLWATCH_BIN"]).resolve(strict=True)


def pip_tool(name: str) -> Path:
    """The pinned copy beside this Python, never another on the PATH."""
    return Path(sys.executable).parent / name


def run(*command: str | Path, env: dict[str, str] | None = None, stdin: str = "") -> str:
    result = subprocess.run(command, env=env, input=stdin, capture_output=True, text=True, timeout=300, check=False)
    if result.returncode != 0:
        raise AssertionError(f"{command} exited {result.returncode}:\n{result.stdout}{result.stderr}")
    return result.stdout


def eventually(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            raise AssertionError(f"timed out waiting until {what}")
        time.sleep(0.1)


class TestCase(unittest.TestCase):
    def directory(self) -> Path:
        return Path(self.enterContext(tempfile.TemporaryDirectory()))

    def start(self, *command: str | Path, env: dict[str, str] | None = None) -> None:
        process = self.enterContext(subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL))
        self.addCleanup(process.kill)
