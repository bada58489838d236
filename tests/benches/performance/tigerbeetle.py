"""Three TigerBeetle replicas under its own benchmark, with full batches.

Account history stays on, because Lockstep always keeps each account's running balance.
"""

import re
from pathlib import Path

from sandbox import HOST, Result, new_port, sandbox


def measure(
    binary: Path,
    ids: str,
    transfers: int,
    clients: int,
    accounts: int = 10_000,
    within: Path | None = None,
) -> Result:
    with sandbox(within=within) as box:
        addresses = "--addresses=" + ",".join(f"{HOST}:{new_port()}" for _ in range(3))
        for replica in range(3):
            words = ["--cluster=0", f"--replica={replica}", "--replica-count=3", f"{replica}.data"]
            box.run(binary, "format", *words)
        for replica in range(3):
            box.start(binary, "start", addresses, "--cache-grid=2GiB", f"{replica}.data")
        report = box.run(
            *(binary, "benchmark", addresses, f"--transfer-count={transfers}", "--query-count=0"),
            *(f"--clients={clients}", "--id-order=" + {"ordered": "tbid"}.get(ids, ids)),
            f"--account-count={accounts}",
        )
        rate, p50, p99 = (
            float(re.findall(rf"{label} += (\d+)", report)[0])
            for label in ("load accepted", "batch latency p50", "batch latency p99")
        )
        return Result(rate, p50, p99)
