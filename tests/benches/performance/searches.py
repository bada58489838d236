"""Looking up a tag in a small and in a large history, and adding up a million accounts."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from cluster import BATCHES, ONE_CLIENT, Cluster
from rounds import Plan, interleave, spread, table
from sandbox import HOST, await_true, sandbox

# The entries that are looked up, and how many times each round does so.
TAGGED = 10
REPEATS = 10


def run(plan: Plan, accounts: int, entries: int) -> None:
    tags(plan, entries)
    totals(plan, accounts)


def seconds(cluster: Cluster, *words: str, lines: int) -> float:
    """How long a command takes, with the start of its process."""
    began = time.monotonic()
    printed = cluster.box.run(cluster.binary, f"--endpoint={HOST}:{cluster.ports['r1']}", "--json", *words)
    if printed.count("\n") != lines:
        raise RuntimeError(f"{words} has printed {printed[:500]}")
    return time.monotonic() - began


def tags(plan: Plan, entries: int) -> None:
    """Every transfer has one of many other tags, and the wanted ones are spread over the whole history."""
    sizes = [entries // 100, entries]
    with sandbox() as small, sandbox() as large:
        clusters = {size: Cluster(box, plan.binary, replicas=1).start() for size, box in zip(sizes, (small, large))}
        for size, cluster in clusters.items():
            for number in range(TAGGED):
                cluster.bench(f"{BATCHES} --name few --tags 100000 --transfers {size // TAGGED}")
                cluster.ask("r1", "open", f"wanted{number}", "--currency=USD", "--tag=order=wanted")
            cluster.restart_with("")
        commands = {("log", "--tag=order=wanted"): TAGGED, ("accounts", "--tag=order=wanted"): TAGGED, ("status",): 1}
        runs = {
            (words, size): partial(seconds, cluster, *words, lines=lines)
            for words, lines in commands.items()
            for size, cluster in clusters.items()
        }
        found = interleave(plan.rounds * REPEATS, runs)
    rows = ([" ".join(words), *(spread((1000 * it for it in found[words, size]), 1) for size in sizes)] for words in commands)
    table(["Command, in ms", *(f"{size:,} entries" for size in sizes)], rows)


def totals(plan: Plan, accounts: int) -> None:
    with sandbox() as box:
        cluster = Cluster(box, plan.binary).start()
        cluster.bench(f"{BATCHES} --name all --accounts {accounts} --transfers {accounts}")
        add_up = partial(seconds, cluster, "totals", "--prefix=bench:all:", lines=1)
        alone = [add_up() for _ in range(plan.rounds * REPEATS)]
        paying = f"{ONE_CLIENT} --accounts 2 --seconds {plan.rounds * plan.seconds}"
        before, beside = cluster.bench(paying), []
        with ThreadPoolExecutor() as pool:
            applied = cluster.ask("r1", "status")["applied"]
            payer = pool.submit(cluster.bench, paying)
            await_true("the client pays", lambda: cluster.ask("r1", "status")["applied"] > applied + 100)
            while not payer.done():
                beside.append(add_up())
        waits = (" and ".join(f"{it[key]:.1f}" for key in ("p99_ms", "max_ms")) for it in (before, payer.result()))
    rows = [
        ["Totals, in s", spread(alone, 2)],
        ["The same while a client pays at that replica", spread(beside, 2)],
        ["That client's p99 and longest wait without totals, in ms", next(waits)],
        ["The same during one call after another", next(waits)],
    ]
    table([f"With {accounts:,} accounts", "Result"], rows)
