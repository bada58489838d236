"""Writes and reads at three sites that are far apart."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from statistics import median

import cluster
from cluster import UNARY, Cluster
from rounds import Plan, interleave, spread, table
from sandbox import HOST, Result, Sandbox, await_true, new_port, percentiles, sandbox

ROUND_TRIP_MS = 70
READ_PAUSE_SECONDS = 0.01


def far_apart(box: Sandbox, binary: Path, flags: str) -> Cluster:
    """Starts three replicas whose links go through a relay that delays them."""
    nodes = Cluster(box, binary, flags=flags)
    relays = {port + 1: new_port() for port in nodes.ports.values()}
    routes = (f"{relay}:{port}" for port, relay in relays.items())
    box.start(sys.executable, Path(__file__).with_name("delay.py"), ROUND_TRIP_MS // 2, HOST, *routes)
    for name in nodes.names:
        head, mark, members = nodes.config(name).read_text().partition("[[members]]")
        for port, relay in relays.items():
            members = members.replace(f"{HOST}:{port}", f"{HOST}:{relay}")
        nodes.config(name).write_text(f"{head}{mark}{members}")
    return nodes.start()


def writes(plan: Plan) -> None:
    def run(window: int, rate: int) -> list[Result]:
        with sandbox() as box, ThreadPoolExecutor(3) as sites:
            nodes = far_apart(box, plan.binary, f"--ack-window {window}")
            flags = f"{UNARY} --rate {rate} --seconds {2 * plan.seconds}"
            return list(map(cluster.result, sites.map(partial(nodes.bench, flags), nodes.names)))

    def row(case: tuple[int, int], runs: list[list[Result]]) -> list[str]:
        p50s, p99s = zip(*((site.p50_ms, site.p99_ms) for sites in runs for site in sites))
        slowest = median(max(site.p50_ms for site in sites) for sites in runs)
        return [*map(str, case), spread(p50s), spread(p99s), f"{slowest / ROUND_TRIP_MS:.2f}"]

    cases = [(1, 50), (64, 50), (64, 200)]
    found = interleave(plan.rounds, {case: partial(run, *case) for case in cases})
    heads = ["`ack_window`", "Writes a second at each site", "p50 ms", "p99 ms"]
    table([*heads, "The slowest site's p50, in round trips"], (row(*it) for it in found.items()))


def reads(plan: Plan) -> None:
    """Reads an account that nobody writes, as JSON, while every site takes 200 writes a second."""

    def run(lease: str) -> tuple[float, ...]:
        with sandbox() as box, ThreadPoolExecutor(3) as sites:
            nodes = far_apart(box, plan.binary, f"--ack-window 64 {lease}")
            nodes.ask("r1", "open", "quiet", "--currency=USD")
            flags = f"{UNARY} --accounts 1000 --rate 200 --seconds {3 * plan.seconds}"
            loads = [sites.submit(nodes.bench, flags, name) for name in nodes.names]
            await_true("the writes have begun", lambda: nodes.ask("r1", "status")["applied"] > 3100)
            connection, micros = HTTPConnection(HOST, nodes.ports["r1"]), []
            while not any(load.done() for load in loads):
                began = time.perf_counter_ns()
                connection.request("GET", "/v1/accounts/quiet")
                if json.load(connection.getresponse())["account"]["account"] == "quiet":
                    micros.append((time.perf_counter_ns() - began) // 1000)
                time.sleep(READ_PAUSE_SECONDS)
            for load in loads:
                load.result()
            p50, p99 = percentiles(micros)
            return p50, p99, p50 / ROUND_TRIP_MS

    cases = {"With leases": "--read-lease 1s", "Without": ""}
    found = interleave(plan.rounds, {name: partial(run, it) for name, it in cases.items()})
    table(
        ["A linearizable read of a quiet account", "p50 ms", "p99 ms", "p50 in round trips"],
        ([name, *map(spread, zip(*runs), (2, 2, 3))] for name, runs in found.items()),
    )
