"""A Lockstep cluster with default settings, and ways to measure it."""

import json
import os
import re
import subprocess
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

from sandbox import HOST, Result, Sandbox, await_true, new_port, sandbox

# The ways of sending, as flags of `lockstep bench`.
BATCHES = "--batch 8000 --in-flight 3"
PACKED = f"{BATCHES} --packed"
UNARY = "--batch 1 --in-flight 256"
STREAM = f"{UNARY} --stream"
ONE_CLIENT = "--batch 1 --in-flight 1"


class Cluster:
    def __init__(
        self, box: Sandbox, binary: Path, replicas: int = 3, tls: bool = False, flags: str = ""
    ) -> None:
        self.box, self.binary = box, binary
        self.ports = {f"r{number}": new_port() for number in range(1, replicas + 1)}
        self.names = list(self.ports)
        self.pids: dict[str, int] = {}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._highest_mib = 0.0
        self._profile = ["--profile=clients/admin/profile.toml"] if tls else []
        sites = [f"--replica={name}={HOST}:{port}" for name, port in self.ports.items()]
        box.run(binary, "init", ".", *sites, *flags.split(), *(["--tls"] if tls else []))

    def config(self, name: str) -> Path:
        return self.box.folder / name / "lockstep.toml"

    def start(self) -> "Cluster":
        for name in self.names:
            self.start_one(name)
        for name in self.names:
            await_true(f"{name} is ready", lambda: self.ask(name, "status")["ready"])
        return self

    def start_one(self, name: str) -> None:
        self._processes[name] = self.box.start(self.binary, "serve", "--config", self.config(name))
        self.pids[name] = self._processes[name].pid

    def kill(self, name: str) -> None:
        self.highest_mib()
        self._processes[name].kill()
        self._processes[name].wait()
        del self.pids[name]

    def restart_with(self, setting: str) -> None:
        for name in self.names:
            self.kill(name)
            self.config(name).write_text(f"{setting}\n{self.config(name).read_text()}")
        self.start()

    def epoch(self) -> int:
        return max(int(self.ask(name, "status")["epoch"]) for name in self.names)

    def ask(self, name: str, *words: str) -> Any:
        endpoint = f"--endpoint={HOST}:{self.ports[name]}"
        return json.loads(self.box.run(self.binary, endpoint, *self._profile, "--json", *words))

    def bench(self, flags: str, name: str = "r1") -> Any:
        return self.ask(name, "bench", "--timeout=60s", *flags.split())

    def total(self, metric: str) -> float:
        """A counter's sum over all labels and replicas."""
        opener = build_opener(ProxyHandler({}))
        pages = (opener.open(f"http://{HOST}:{port + 2}/metrics") for port in self.ports.values())
        pattern = rf"^lockstep_{metric}(?:{{.*}})? (\S+)$"
        text = "".join(page.read().decode() for page in pages)
        return sum(map(float, re.findall(pattern, text, re.MULTILINE)))

    def peak_mib(self, name: str) -> float:
        return self._mib(name, "VmHWM:")

    def resident_mib(self, name: str) -> float:
        return self._mib(name, "VmRSS:")

    def _mib(self, name: str, key: str) -> float:
        status = Path(f"/proc/{self.pids[name]}/status").read_text()
        return int(status.split(key)[1].split()[0]) / 1024

    def highest_mib(self) -> float:
        """The highest peak of any replica, in any of its runs."""
        self._highest_mib = max([self._highest_mib, *map(self.peak_mib, self.pids)])
        return self._highest_mib

    def cpu_seconds(self, name: str) -> float:
        return _cpu_seconds(Path(f"/proc/{self.pids[name]}"))

    def grpc_seconds(self, name: str) -> float:
        """The processor time of tokio's threads, which never touch the ledger or the log."""
        threads = Path(f"/proc/{self.pids[name]}/task").iterdir()
        return _sum(threads, lambda it: _cpu_seconds(it) if _is_tokio(it) else 0)

    def disk_bytes(self, name: str) -> float:
        folders = os.walk(self.box.folder / name / "data")
        files = (Path(folder, file) for folder, _, names in folders for file in names)
        return _sum(files, lambda it: it.stat().st_blocks * 512)


def _sum(paths: Iterable[Path], read: Callable[[Path], float]) -> float:
    """Sums `read` over the paths that still exist. A running replica removes files and ends threads."""
    total = 0.0
    for path in paths:
        with suppress(FileNotFoundError, ProcessLookupError):
            total += read(path)
    return total


def _is_tokio(task: Path) -> bool:
    return "tokio" in (task / "comm").read_text()


def _cpu_seconds(task: Path) -> float:
    fields = (task / "stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def result(report: Any) -> Result:
    return Result(report["per_second"], report["p50_ms"], report["p99_ms"])


def measure(
    binary: Path, flags: str, tls: bool = False, within: Path | None = None, replicas: int = 3
) -> Result:
    """One run of `lockstep bench` on new replicas."""
    with sandbox(within=within) as box:
        return result(Cluster(box, binary, replicas, tls).start().bench(flags))
