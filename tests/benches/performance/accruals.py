"""A month's accrual over many accounts, beside five times as many batched transfers."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cluster import BATCHES, ONE_CLIENT, Cluster
from rounds import Plan, spread, table
from sandbox import await_true, sandbox

ENTRIES = 10
TRANSFERS_PER_ACCOUNT = 5
YEAR = 2024
MONTH_ENDS = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]


def run(plan: Plan, accounts: int) -> None:
    """Each round is one more month, so the later ones find older accounts."""
    with sandbox() as box:
        cluster = Cluster(box, plan.binary).start()
        cluster.bench(f"{BATCHES} --name all --accounts {accounts} --transfers 1")
        first = f"--from={YEAR}-01-01"
        cluster.ask("r1", "plan", "savings", first, "--rate=5%", "--tier=2500=5.5%", "--compounding=daily")
        cluster.ask("r1", "enrol", "savings", first, "--prefix=bench:all:")
        rounds = []
        for month in range(1, min(plan.rounds, len(MONTH_ENDS)) + 1):
            post_entries(cluster, accounts, month)
            rounds.append(measure(cluster, accounts, f"{YEAR}-{month:02}-{MONTH_ENDS[month - 1]}"))
            print(rounds[-1], file=sys.stderr, flush=True)
    rows = ([what, spread((figures[what] for figures in rounds), 2)] for what in rounds[0])
    table([f"With {accounts:,} accounts", "Result"], rows)


def post_entries(cluster: Cluster, accounts: int, month: int) -> None:
    """Gives each account its entries of the month, each on a day of its own."""
    file, digits = cluster.box.folder / "entries.csv", max(4, len(str(accounts - 1)))
    with open(file, "w") as out:
        out.write("id,kind,account,amount,day\n")
        for entry in range(ENTRIES):
            out.writelines(
                f"e{month:02}{entry}{n:0{digits}},deposit,bench:all:{n:0{digits}},{1000 + n % 977},"
                f"{YEAR}-{month:02}-{1 + 3 * entry + (n % 3 if entry < 9 else 0):02}\n"
                for n in range(accounts)
            )
    cluster.ask("r1", "--timeout=60s", "import", str(file), "--map=date=day")
    file.unlink()


def measure(cluster: Cluster, accounts: int, through: str) -> dict[str, float]:
    transfers = cluster.bench(f"{BATCHES} --name few --transfers {TRANSFERS_PER_ACCOUNT * accounts}")["seconds"]
    before = max(map(cluster.resident_mib, cluster.names))
    for name in cluster.names:
        # This sets the peak back to the present size.
        Path(f"/proc/{cluster.pids[name]}/clear_refs").write_text("5")
    with ThreadPoolExecutor() as pool:
        applied, seconds = cluster.ask("r2", "status")["applied"], round(4 * transfers) + 2
        payer = pool.submit(cluster.bench, f"{ONE_CLIENT} --accounts 2 --seconds {seconds}", "r2")
        await_true("the client pays", lambda: cluster.ask("r2", "status")["applied"] > applied + 100)
        began = time.monotonic()
        report = cluster.ask("r1", "accrue", "savings", f"--through={through}")
        took = time.monotonic() - began
        if payer.done() or report["changed"] != accounts:
            raise RuntimeError(f"the client has stopped paying, or accounts are left out, after {took:.0f} s")
        longest = payer.result()["max_ms"]
    return {
        "The accrual, in s": took,
        f"{TRANSFERS_PER_ACCOUNT * accounts:,} batched transfers, in s": transfers,
        "The first divided by the second": took / transfers,
        "The longest wait of a client that pays meanwhile, in ms": longest,
        "MiB of a replica before the accrual": before,
        "Its peak MiB during it": max(map(cluster.peak_mib, cluster.names)),
    }
