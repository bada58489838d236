"""Compares Lockstep with TigerBeetle, etcd and PostgreSQL, each with three nodes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import cluster
import etcd
import postgres
import tigerbeetle
from cluster import BATCHES, ONE_CLIENT, PACKED, STREAM, UNARY
from rounds import Plan, interleave, spread, table
from sandbox import Result

Run = Callable[[], Result]


class Best:
    """Measures another program. The first call tries each number of clients, and later calls use the fastest."""

    def __init__(self, name: str, run: Callable[[int], Result], *clients: int) -> None:
        self.name, self.run, self.clients = name, run, clients

    def __call__(self) -> Result:
        tried = [(self.run(count), count) for count in self.clients]
        result, count = max(tried, key=lambda it: it[0].per_second)
        self.clients = (count,)
        return result


def singles(plan: Plan, etcd_binary: Path | None, pg_folder: Path | None, tmpfs: Path) -> None:
    def ours(flags: str, within: Path | None = None, replicas: int = 3) -> Run:
        flags = f"{flags} --seconds {plan.seconds}"
        return partial(cluster.measure, plan.binary, flags, within=within, replicas=replicas)

    def pg(*clients: int) -> Run | None:
        if pg_folder is None:
            return None
        return Best("PostgreSQL", partial(postgres.measure, pg_folder, plan.seconds), *clients)

    def puts(clients: int) -> Run | None:
        if etcd_binary is None:
            return None
        return Best("etcd", partial(etcd.measure, etcd_binary, plan.seconds), clients)

    runs = {
        "stream": ours(STREAM),
        "etcd": puts(256),
        "unary": ours(UNARY),
        "wide stream": ours("--batch 1 --in-flight 1024 --stream"),
        "etcd, wide": puts(1024),
        "PostgreSQL": pg(16, 32, 64, 128, 256),
        "one client": ours(ONE_CLIENT),
        "PostgreSQL, one client": pg(1),
        "no disk": ours(ONE_CLIENT, tmpfs),
        "no peers": ours(ONE_CLIENT, replicas=1),
        "stream, no peers": ours(STREAM, replicas=1),
        "unary, no peers": ours(UNARY, replicas=1),
    }
    rows = [
        ("Unary, 256 in flight", "unary", "etcd", "per_second"),
        ("Unary, 256 in flight", "unary", "PostgreSQL", "per_second"),
        ("Singles on a stream, 256 in flight", "stream", "etcd", "per_second"),
        ("Singles on a stream, 1,024 in flight", "wide stream", "etcd, wide", "per_second"),
        ("One client, p50 in ms", "one client", "PostgreSQL, one client", "p50_ms"),
        ("One client, only Lockstep on tmpfs", "no disk", "PostgreSQL, one client", "p50_ms"),
        ("One client, a single replica", "no peers", "PostgreSQL, one client", "p50_ms"),
        ("Singles on a stream, a single replica", "stream, no peers", "etcd", "per_second"),
        ("Unary, a single replica", "unary, no peers", "etcd", "per_second"),
    ]
    compare(plan, runs, rows)


def batches(plan: Plan, tiger: Path | None, transfers: int, tmpfs: Path) -> None:
    def ours(flags: str, within: Path | None = None) -> Run:
        flags = f"{flags} --transfers {transfers}"
        return partial(cluster.measure, plan.binary, flags, within=within)

    def theirs(ids: str, within: Path | None = None) -> Run | None:
        if tiger is None:
            return None
        run = partial(tigerbeetle.measure, tiger, ids, transfers, within=within)
        return Best("TigerBeetle", run, 1, 4)

    runs = {
        "hot": ours(f"{BATCHES} --hot-account"),
        "the spread rate": ours(BATCHES),
        "packed": ours(PACKED),
        "TigerBeetle": theirs("ordered"),
        "random": ours(f"{BATCHES} --ids random"),
        "packed, random": ours(f"{PACKED} --ids random"),
        "TigerBeetle, random": theirs("random"),
        "packed, tmpfs": ours(PACKED, tmpfs),
        "TigerBeetle, tmpfs": theirs("ordered", tmpfs),
    }
    rows = [
        ("Packed, ordered ids", "packed", "TigerBeetle", "per_second"),
        ("Packed, random ids", "packed, random", "TigerBeetle, random", "per_second"),
        ("Packed, ordered ids, both on tmpfs", "packed, tmpfs", "TigerBeetle, tmpfs", "per_second"),
        ("Batches, ordered ids", "the spread rate", "TigerBeetle", "per_second"),
        ("Batches, random ids", "random", "TigerBeetle, random", "per_second"),
        ("Batches, one hot account", "hot", "the spread rate", "per_second"),
    ]
    compare(plan, runs, rows)


def compare(plan: Plan, runs: dict[str, Run | None], rows: list[tuple[str, str, str, str]]) -> None:
    """A row has a title, the two runs that it compares, and the field of their results."""
    found = interleave(plan.rounds, {name: run for name, run in runs.items() if run})

    def row(work: str, first: str, second: str, field: str) -> list[str]:
        mine, its = ([getattr(it, field) for it in found.get(n, [])] for n in (first, second))
        places, run = 0 if field == "per_second" else 2, runs[second]
        if run is None:
            return [work, spread(mine, places), second, "skipped: its path was not given", ""]
        name = f"{run.name}, {run.clients[0]} in flight" if isinstance(run, Best) else second
        ratio = spread((a / b for a, b in zip(mine, its)), 2)
        return [work, spread(mine, places), name, spread(its, places), ratio]

    table(["Work", "Lockstep", "Against", "Its figure", "Ratio"], (row(*it) for it in rows))
