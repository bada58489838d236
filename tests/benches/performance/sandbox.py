"""A folder and some processes on loopback, which last for one run."""

import itertools
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

# The loopback address is made from this process's id, so that no other test listens on it.
HOST = f"127.{64 + (os.getpid() >> 16)}.{(os.getpid() >> 8) & 255}.{os.getpid() & 255}"
PATIENCE_SECONDS = 900

_ports = itertools.count(10_000, 3)


@dataclass(frozen=True)
class Result:
    """The result of one run of any of the programs."""

    per_second: float
    p50_ms: float
    p99_ms: float


def new_port() -> int:
    """The first of three ports that have not been used on HOST."""
    return next(_ports)


def await_true(what: str, condition: Callable[[], object], seconds: int = 60) -> None:
    """Waits for up to `seconds`. A condition that fails to connect or to run counts as false."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if condition():
                return
        except (OSError, RuntimeError):
            pass
        time.sleep(0.05)
    raise TimeoutError(f"it never came about that {what}")


def percentiles(micros: list[int]) -> tuple[float, float]:
    """The p50 and the p99, in milliseconds."""
    micros.sort()
    return micros[len(micros) // 2] / 1000, micros[len(micros) * 99 // 100] / 1000


class Sandbox:
    def __init__(self, folder: Path, cleanup: ExitStack, user: str | None) -> None:
        self.folder, self._cleanup, self._user = folder, cleanup, user

    def run(self, *words: object) -> str:
        """Runs a command to its end, and gives its output."""
        done = subprocess.run(
            list(map(str, words)),
            cwd=self.folder,
            user=self._user,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
        )
        if done.returncode != 0:
            raise RuntimeError(f"{words[0]} ended with {done.returncode}: {done.stderr[-2000:]}")
        return done.stdout

    def start(self, *words: object) -> subprocess.Popen[bytes]:
        """Starts a server, which is stopped with the sandbox."""
        with open(self.folder / "servers.log", "ab") as log:
            process = subprocess.Popen(
                list(map(str, words)), cwd=self.folder, user=self._user, stdout=log, stderr=log
            )
        self._cleanup.callback(_stop, process)
        return process


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(timeout=20)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def sandbox(user: str | None = None, within: Path | None = None) -> Iterator[Sandbox]:
    """Makes a sandbox. By default its folder is under TMPDIR, which should be on the disk that is to be measured."""
    with ExitStack() as cleanup:
        # The next run should not pay for this one's writes.
        cleanup.callback(os.sync)
        temporary = tempfile.TemporaryDirectory(prefix="lockstep-", dir=within)
        folder = Path(cleanup.enter_context(temporary))
        if user:
            shutil.chown(folder, user)
        yield Sandbox(folder, cleanup, user)
