#!/usr/bin/env python3
"""Measures Lockstep, and compares it with TigerBeetle, etcd and PostgreSQL.

Everything runs on loopback, with its data under TMPDIR. Tables go to standard output, and each
run's figures to standard error.
"""

import argparse
import shutil
from pathlib import Path

import accruals
import alone
import backups
import comparisons
import distance
import scale
import searches
from rounds import Plan

ROOT = Path(__file__).resolve().parents[3]
# A disk can stay slow for a while after the long runs, so they come last.
PARTS = ["singles", "tail", "reads", "cost", "idle", "replicas", "tls", "distance", "load"]
PARTS += ["growth", "batches", "backups", "searches", "accrual", "scale"]


def arguments() -> argparse.Namespace:
    def existing(text: str) -> Path:
        if not Path(text).exists():
            raise argparse.ArgumentTypeError(f"there is no {text}")
        return Path(text).resolve()

    def part(text: str) -> str:
        if text not in PARTS:
            raise argparse.ArgumentTypeError(f"{text} is none of {', '.join(PARTS)}")
        return text

    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", type=part, help=f"{', '.join(PARTS)}; by default, all")
    add("--lockstep", type=existing, default=str(ROOT / "target/release/lockstep"))
    add("--tigerbeetle", type=existing, help="its binary")
    add("--etcd", type=existing, default=shutil.which("etcd"), help="its binary, beside etcdctl")
    add(
        "--postgres",
        type=existing,
        default=max(Path("/usr/lib/postgresql").glob("*/bin"), default=None),
        help="the folder with its programs",
    )
    add("--weed", type=existing, default=shutil.which("weed"), help="the binary of SeaweedFS")
    add("--tmpfs", type=existing, default="/dev/shm", help="a folder in memory")
    add("--rounds", type=int, default=3, choices=range(1, 100), metavar="N")
    add("--seconds", type=int, default=3, help="the length of a run that is timed")
    add("--transfers", type=int, default=2_000_000, help="the length of a run in batches")
    add("--accounts", type=int, default=10_000_000, help="the size of the large ledger")
    add("--savers", type=int, default=1_000_000, help="the accounts in an accrual and in totals")
    add("--entries", type=int, default=10_000_000, help="the size of the long history, for tags and backups")
    add("--soak", type=int, default=600, help="the seconds of full load on the large ledger")
    add("--plot", type=Path, default=ROOT / "target/latency.svg", help="where the plot goes")
    return parser.parse_args()


def main() -> None:
    given = arguments()
    plan = Plan(given.lockstep, given.rounds, given.seconds)
    parts = {
        "singles": lambda: comparisons.singles(plan, given.etcd, given.postgres, given.tmpfs),
        "batches": lambda: comparisons.batches(
            plan, given.tigerbeetle, given.transfers, given.tmpfs
        ),
        "tail": lambda: alone.tail(plan),
        "reads": lambda: distance.reads(plan),
        "growth": lambda: alone.growth(plan),
        "cost": lambda: alone.cost(plan),
        "idle": lambda: alone.idle(plan),
        "replicas": lambda: alone.replicas(plan),
        "tls": lambda: alone.tls(plan),
        "distance": lambda: distance.writes(plan),
        "load": lambda: alone.load(plan, given.plot),
        "backups": lambda: backups.run(plan, given.weed, given.entries, given.transfers),
        "searches": lambda: searches.run(plan, given.savers, given.entries),
        "accrual": lambda: accruals.run(plan, given.savers),
        "scale": lambda: scale.run(
            plan, given.tigerbeetle, given.accounts, given.transfers, given.soak
        ),
    }
    for name in given.parts or PARTS:
        parts[name]()


if __name__ == "__main__":
    main()
