"""What an archive in S3 costs, and how much a restore from it loses."""

import json
import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from statistics import median
from typing import Any

from cluster import BATCHES, Cluster
from rounds import Plan, interleave, spread, table
from sandbox import HOST, Sandbox, await_true, sandbox


def run(plan: Plan, weed: Path | None, entries: int, transfers: int) -> None:
    if weed is None:
        print("Backups are skipped, since SeaweedFS is not there.\n")
        return
    with sandbox() as server:
        start_s3(server, weed)
        warm_up(plan)
        cost_of_adding(plan, entries)
        rate_meanwhile(plan, transfers)
        losses = [lose_everything(plan, f"s3://bank/lost-{number}", 3 + number / 3) for number in range(plan.rounds)]
        table(["After all is lost under load", "Result"], [["The updates that are lost, in s", spread(losses, 2)]])


def start_s3(box: Sandbox, weed: Path) -> None:
    keys = {"AWS_ACCESS_KEY_ID": "tester", "AWS_SECRET_ACCESS_KEY": "not-a-secret"}
    os.environ.update(keys, AWS_ENDPOINT_URL=f"http://{HOST}:8333", AWS_EC2_METADATA_DISABLED="true", NO_PROXY="*")
    sockets = ["-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock"]
    box.start(weed, "server", "-dir=.", f"-ip={HOST}", "-s3", "-volume.max=64", "-volume.preStopSeconds=0", *sockets)
    put = ["curl", "--fail", "--aws-sigv4", "aws:amz:us-east-1:s3", "--user", ":".join(keys.values()), "--request", "PUT"]
    put += ["--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]
    await_true("the server is up", lambda: box.run(*put, f"http://{HOST}:8333/bank") is not None)


def warm_up(plan: Plan) -> None:
    """A new server takes many seconds to make its volumes, which must not count as the time of a backup."""
    with sandbox() as box:
        cluster = Cluster(box, plan.binary, replicas=1).start()
        cluster.bench(f"{BATCHES} --ids random --transfers 100000")
        timed_backup(cluster, "s3://bank/warm")


def cost_of_adding(plan: Plan, entries: int) -> None:
    rows = []
    for ids, size in ("random", 100_000), ("ordered", 100_000), ("ordered", entries):
        with sandbox() as box:
            cluster, url = Cluster(box, plan.binary, replicas=1).start(), f"s3://bank/{ids}-{size}"
            load = f"{BATCHES} --name all --ids {ids} --transfers"
            cluster.bench(f"{load} {size}")
            seconds, whole = timed_backup(cluster, url)
            later = []
            for _ in range(5 * plan.rounds):
                cluster.bench(f"{load} 1000")
                later.append(timed_backup(cluster, url))
        first = [f"{seconds:.2f}", f"{whole['bytes'] / whole['applied']:.1f}"]
        added = [spread(1000 * took for took, _ in later), spread(report["bytes"] for _, report in later)]
        rows.append([f"{size:,} transfers, {ids} ids", *first, *added])
    table(["History", "The first backup, in s", "Bytes an entry", "1,000 more, in ms", "Their bytes"], rows)


def timed_backup(cluster: Cluster, url: str) -> tuple[float, Any]:
    began = time.monotonic()
    report = cluster.ask("r1", "backup", "--to", url)
    return time.monotonic() - began, report


def follow(cluster: Cluster, url: str) -> subprocess.Popen[bytes]:
    timed_backup(cluster, url)
    return cluster.box.start(cluster.binary, f"--endpoint={HOST}:{cluster.ports['r3']}", "backup", "--follow", "--to", url)


def rate_meanwhile(plan: Plan, transfers: int) -> None:
    def rate(is_followed: bool) -> float:
        with sandbox() as box:
            cluster = Cluster(box, plan.binary).start()
            if is_followed:
                follow(cluster, f"s3://bank/{box.folder.name}")
            return float(cluster.bench(f"{BATCHES} --transfers {transfers}")["per_second"])

    found = interleave(2 * plan.rounds, {"without": lambda: rate(False), "with": lambda: rate(True)})
    ratio = median(found["with"]) / median(found["without"])
    table(["Batches, without `--follow`", "With it", "Ratio"], [[*map(spread, found.values()), f"{ratio:.2f}"]])


def lose_everything(plan: Plan, url: str, seconds: float) -> float:
    """Kills the replicas and the backup at once. Gives the time from the last restored entry until then."""
    with sandbox() as box, ThreadPoolExecutor() as pool:
        cluster = Cluster(box, plan.binary).start()
        backup = follow(cluster, url)
        cluster.ask("r1", "open", "a", "--currency=USD")
        pool.submit(cluster.ask, "r1", "bench", *BATCHES.split(), "--seconds=30", "--timeout=2s")
        time.sleep(1)
        cluster.ask("r2", "deposit", "a", "7")
        mistake = cluster.ask("r2", "withdraw", "a", "7")["index"]
        time.sleep(seconds)
        lost_at = time.time()
        backup.kill()
        last = restore(cluster, url)
        assert cluster.ask("r2", "balance", "a")["balance"] == "0.00"
        assert restore(cluster, url, f"--to-index={mistake - 1}")["applied"] == mistake - 1
        assert cluster.ask("r2", "balance", "a")["balance"] == "7.00"
    return lost_at - datetime.fromisoformat(last["time"]).timestamp()


def restore(cluster: Cluster, url: str, *flags: str) -> Any:
    """Destroys the cluster, starts one from the archive in its place, and says where that stops."""
    for name in cluster.names:
        cluster.kill(name)
    for name in cluster.names:
        shutil.rmtree(cluster.box.folder / name)
    sites = [f"--replica={name}={HOST}:{port}" for name, port in cluster.ports.items()]
    lines = cluster.box.run(cluster.binary, "restore", "--json", url, ".", *sites, *flags).splitlines()
    cluster.start()
    return json.loads(lines[0])["restored"]
