"""The measurements of Lockstep that involve no other program."""

import os
import subprocess
import time
from functools import partial
from pathlib import Path
from statistics import median

import cluster
from cluster import BATCHES, ONE_CLIENT, PACKED, STREAM, UNARY, Cluster
from rounds import Plan, interleave, spread, table
from sandbox import Result, sandbox

MANY = 10_000_000
IDLE_SECONDS = 20
WORKS = {"Packed": PACKED, "Batches": BATCHES, "Stream": STREAM, "Unary": UNARY}
WORKS["One client"] = ONE_CLIENT
# The ways of sending that are plotted, and the loads to offer, as fractions of each way's top rate.
CURVES = {"unary calls": UNARY, "singles on a stream": STREAM, "batches of 1,000": "--batch 1000"}
SHARES = [0.05, 0.25, 0.5, 0.7, 0.85]


def growth(plan: Plan) -> None:
    def run(ids: str) -> tuple[float, ...]:
        with sandbox() as box:
            nodes = Cluster(box, plan.binary).start()
            rates = nodes.bench(f"{PACKED} --transfers {MANY} --ids {ids}")[
                "per_second_by_million"
            ]
            peak, disk = (max(map(it, nodes.names)) for it in (nodes.peak_mib, nodes.disk_bytes))
            return rates[1], rates[9], rates[9] / rates[1], peak, disk / MANY

    found = interleave(plan.rounds, {ids: partial(run, ids) for ids in ("ordered", "random")})
    table(
        ["Ids", "Second million", "Tenth million", "Ratio", "Peak MiB", "Bytes a transfer"],
        ([ids, *map(spread, zip(*runs), (0, 0, 2, 0, 0))] for ids, runs in found.items()),
    )


def cost(plan: Plan) -> None:
    def run(flags: str) -> tuple[float, ...]:
        with sandbox() as box:
            nodes = Cluster(box, plan.binary).start()
            before = sum(os.times()[2:4])
            applied = nodes.bench(f"{flags} --seconds {plan.seconds}")["applied"]
            client = sum(os.times()[2:4]) - before
            origin, *others = map(nodes.grpc_seconds, nodes.names)
            rest = sum(map(nodes.cpu_seconds, nodes.names)) - origin - sum(others)
            return tuple(it * 1e6 / applied for it in (client, origin, sum(others), rest))

    found = interleave(plan.rounds, {work: partial(run, it) for work, it in WORKS.items()})
    table(
        ["Work", "Client", "gRPC at the origin", "gRPC at two peers", "Three engines and checkpoints"],
        ([work, *(spread(it, 1) for it in zip(*runs))] for work, runs in found.items()),
    )


def idle(plan: Plan) -> None:
    with sandbox() as box:
        nodes = Cluster(box, plan.binary).start()
        before = {name: nodes.cpu_seconds(name) for name in nodes.names}
        time.sleep(IDLE_SECONDS)
        shares = [(nodes.cpu_seconds(name) - used) / IDLE_SECONDS for name, used in before.items()]
    table(["Idle replica, % of a core"], [[spread((100 * share for share in shares), 2)]])


def replicas(plan: Plan) -> None:
    def run(count: int) -> tuple[float, ...]:
        def rate_and_messages(flags: str) -> tuple[float, float]:
            before = nodes.total("peer_sent_messages_total")
            report = nodes.bench(f"{flags} --seconds {plan.seconds}")
            sent = nodes.total("peer_sent_messages_total") - before
            return report["per_second"], sent / report["applied"]

        with sandbox() as box:
            nodes = Cluster(box, plan.binary, count).start()
            return sum(map(rate_and_messages, (ONE_CLIENT, STREAM, BATCHES)), ())

    found = interleave(plan.rounds, {count: partial(run, count) for count in (2, 3, 5, 7)})
    heads = ["Replicas", "One client", "Messages", "Stream", "Messages", "Batches", "Messages"]
    places = (0, 1, 0, 2, 0, 3)
    table(heads, ([str(n), *map(spread, zip(*runs), places)] for n, runs in found.items()))


def tls(plan: Plan) -> None:
    runs = {
        (work, is_on): partial(
            cluster.measure, plan.binary, f"{flags} --seconds {plan.seconds}", is_on
        )
        for work, flags in WORKS.items()
        for is_on in (False, True)
    }
    found = interleave(plan.rounds, runs)

    def row(work: str) -> list[str]:
        plain, secured = ([it.per_second for it in found[work, on]] for on in (False, True))
        return [work, spread(plain), spread(secured), f"{median(secured) / median(plain):.2f}"]

    table(["Work", "Without TLS", "With TLS", "Ratio"], map(row, WORKS))


def tail(plan: Plan) -> None:
    def run(flags: str) -> tuple[float, ...]:
        with sandbox() as box:
            nodes = Cluster(box, plan.binary).start()
            rate = nodes.bench(f"{flags} --seconds {plan.seconds}")["per_second"] // 4
            found = cluster.result(nodes.bench(f"{flags} --seconds {3 * plan.seconds} --rate {rate}"))
            return rate, found.p50_ms, found.p99_ms, found.p99_ms / found.p50_ms

    found = interleave(plan.rounds, {name: partial(run, it) for name, it in CURVES.items()})
    table(
        ["At a quarter of the top rate", "Transfers a second", "p50 ms", "p99 ms", "p99 over p50"],
        ([name, *map(spread, zip(*runs), (0, 2, 2, 1))] for name, runs in found.items()),
    )


def load(plan: Plan, plot: Path) -> None:
    def curve(flags: str) -> list[Result]:
        with sandbox() as box:
            nodes, timed = Cluster(box, plan.binary).start(), f"{flags} --seconds {plan.seconds}"
            top = nodes.bench(timed)["per_second"]
            return [cluster.result(nodes.bench(f"{timed} --rate {top * it:.0f}")) for it in SHARES]

    found = interleave(plan.rounds, {name: partial(curve, it) for name, it in CURVES.items()})
    script = [
        "set terminal svg size 760,400 font 'sans-serif,13' background 'white'",
        "set logscale xy; set grid; set key top left reverse Left opaque; set format x '%.0s%c'",
        "set xlabel 'transfers a second'; set ylabel 'milliseconds: p50 solid, p99 dashed'",
    ]
    lines = []
    for number, (name, runs) in enumerate(found.items(), 1):
        points = (zip(*(vars(it).values() for it in point)) for point in zip(*runs))
        rows = (" ".join(str(median(values)) for values in point) for point in points)
        script += [f"$curve{number} <<END", *rows, "END"]
        lines += [
            f"$curve{number} using 1:2 with linespoints lc {number} lw 2 pt 7 ps 0.5 title '{name}'",
            f"$curve{number} using 1:3 with lines lc {number} dashtype 2 notitle",
        ]
    text = "\n".join([*script, "plot " + ", ".join(lines)])
    plot.write_bytes(subprocess.check_output(["gnuplot"], input=text.encode()))
    print(f"The plot is in {plot}.")
