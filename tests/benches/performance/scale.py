"""A ledger of millions of accounts, beside one of 10,000."""

import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import tigerbeetle
from cluster import BATCHES, Cluster
from rounds import Plan, interleave, spread, table
from sandbox import HOST, await_true, sandbox

# The load on 10,000 accounts, at the top rate and at a fixed one.
FEW = f"{BATCHES} --name few"
OFFERED = "--name few --batch 100 --in-flight 256 --rate 40000 --seconds 10"
SPREAD_SECONDS = 30
CATCH_UP_SECONDS = 20


def run(plan: Plan, tiger: Path | None, accounts: int, transfers: int, soak: int) -> None:
    every = f"{BATCHES} --name all --accounts {accounts}"
    notes: list[list[str]] = []

    def note(what: str, result: str) -> None:
        notes.append([what, result])
        print(what, result, file=sys.stderr, flush=True)

    with sandbox() as small_box, sandbox() as large_box:
        small, large = (Cluster(box, plan.binary).start() for box in (small_box, large_box))
        large.bench(f"{every} --transfers 1")
        fund(large, accounts)
        note("Peak MiB, once the accounts are opened and funded", f"{large.highest_mib():.0f}")
        for holds in (0, accounts // 10):
            rate = large.bench(f"{every} --holds {holds} --seconds {SPREAD_SECONDS}")["per_second"]
            note(f"Load on all accounts, with {holds:,} holds", f"{rate:,} a second")
            print(f"With {holds:,} open holds in the large ledger:\n")
            compare(plan, small, large, transfers)
        restarts = (restart(large, f"{every} --seconds 5") for _ in range(plan.rounds))
        note("Restart after a load on all accounts, in s", spread(restarts, 2))

        large.restart_with('failover = "200ms"')
        epoch, began = large.epoch(), time.monotonic()
        large.ask("r1", "--timeout=15m", "interest-run", "1%", "--period=p", "--currency=BENCH")
        took = time.monotonic() - began
        note("Interest run over all", f"{took:.0f} s; {large.epoch() - epoch} new epochs")
        for what, flags in (("10,000", FEW), ("all", every)):
            epoch, report = large.epoch(), large.bench(f"{flags} --seconds {soak // 2}")
            result = f"{report['per_second']:,} a second; {large.epoch() - epoch} new epochs"
            note(f"{soak // 2} s of full load on {what} accounts, with failover", result)
        note("Peak MiB, over all of this", f"{large.highest_mib():.0f}")
        note("A replica that was away, under full load", catch_up(large, is_wiped=False))
        note("A wiped replica under full load", catch_up(large, is_wiped=True))
        log = (large.box.folder / "servers.log").read_text().splitlines()
        print(*(line for line in log if "stood still" in line), sep="\n", file=sys.stderr)
    if tiger:
        theirs = tigerbeetle.measure(tiger, "ordered", transfers // 2, 4, accounts)
        note("TigerBeetle, with the load on all accounts", f"{theirs.per_second:,.0f} a second")
    table([f"With {accounts:,} accounts", "Result"], notes)


def fund(cluster: Cluster, accounts: int) -> None:
    """Gives each account so much that it stays above zero, and so earns interest."""
    file, digits = cluster.box.folder / "deposits.csv", max(4, len(str(accounts - 1)))
    with open(file, "w") as out:
        out.write("kind,account,amount\n")
        out.writelines(f"deposit,bench:all:{n:0{digits}},100000\n" for n in range(accounts))
    cluster.ask("r1", "--timeout=60s", "import", str(file))
    file.unlink()


def compare(plan: Plan, small: Cluster, large: Cluster, transfers: int) -> None:
    def measure(cluster: Cluster) -> dict[str, float]:
        top = cluster.bench(f"{FEW} --transfers {transfers}")["per_second"]
        offered = cluster.bench(OFFERED)
        return {
            "Top rate": top,
            "p99 at 40,000 a second, in ms": offered["p99_ms"],
            "Longest request then, in ms": offered["max_ms"],
            "Restart, in ms": 1000 * restart(cluster, f"{FEW} --seconds 3"),
        }

    runs = {"small": partial(measure, small), "large": partial(measure, large)}
    found = interleave(plan.rounds, runs)

    def row(what: str) -> list[str]:
        few, many = ([figures[what] for figures in found[it]] for it in runs)
        return [what, spread(few), spread(many), f"{median(many) / median(few):.2f}"]

    heads = ["Load on 10,000 accounts", "Small ledger", "Large ledger", "Ratio"]
    table(heads, map(row, found["small"][0]))


def restart(cluster: Cluster, load: str) -> float:
    """Kills a replica under load, and tells how long it then takes to answer a linearizable read."""
    with ThreadPoolExecutor() as pool:
        before = cluster.ask("r2", "status")["applied"]
        loading = pool.submit(cluster.bench, load)
        is_on = lambda: cluster.ask("r2", "status")["applied"] > before + 100_000
        await_true("the load is on", is_on, seconds=600)
        cluster.kill("r2")
        began = time.monotonic()
        cluster.start_one("r2")
        endpoint = f"--endpoint={HOST}:{cluster.ports['r2']}"
        cluster.box.run(cluster.binary, endpoint, "--timeout=60s", "locks")
        took = time.monotonic() - began
        loading.result()
    return took


def catch_up(cluster: Cluster, is_wiped: bool) -> str:
    """Lets a replica fall behind, and compares how fast it then applies with how fast the others do."""
    cluster.kill("r3")
    if is_wiped:
        shutil.rmtree(cluster.box.folder / "r3" / "data")
    else:
        cluster.bench(f"{FEW} --seconds {CATCH_UP_SECONDS}")
    cluster.start_one("r3")
    await_true("r3 is catching up", lambda: cluster.ask("r3", "status")["applied"])
    before, began = cluster.ask("r3", "status")["applied"], time.monotonic()
    theirs = cluster.bench(f"{FEW} --seconds {CATCH_UP_SECONDS}")["per_second"]
    its = (cluster.ask("r3", "status")["applied"] - before) / (time.monotonic() - began)
    return f"applies {its:,.0f} a second, while the cluster writes {theirs:,}"
