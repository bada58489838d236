"""Three etcd nodes, and 100-byte puts at the leader.

h2load sends them, since it takes less of the shared cores than a gRPC client would. All puts are
to one key, which is easier for etcd than many keys.
"""

import json
from pathlib import Path
from typing import Any

from sandbox import HOST, Result, await_true, new_port, percentiles, sandbox

PUT = b"\x0a\x03key\x12\x64" + b"v" * 100


def measure(binary: Path, seconds: int, in_flight: int) -> Result:
    with sandbox() as box:
        ports = [new_port() for _ in range(3)]
        nodes = ",".join(f"n{port}=http://{HOST}:{port + 1}" for port in ports)
        for port in ports:
            client, peer = f"http://{HOST}:{port}", f"http://{HOST}:{port + 1}"
            box.start(
                binary,
                *(f"--name=n{port}", f"--initial-cluster={nodes}", "--log-level=error"),
                *(f"--listen-client-urls={client}", f"--advertise-client-urls={client}"),
                *(f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"),
            )

        def leader() -> Any:
            endpoints = ",".join(f"{HOST}:{port}" for port in ports)
            words = ["endpoint", "status", f"--endpoints={endpoints}", "--write-out=json"]
            for node in json.loads(box.run(binary.with_name("etcdctl"), *words)):
                if node["Status"].get("leader") == node["Status"]["header"]["member_id"]:
                    return node
            return None

        await_true("etcd has a leader", leader)
        before = leader()
        (box.folder / "put").write_bytes(b"\0" + len(PUT).to_bytes(4, "big") + PUT)
        box.run(
            *("h2load", f"--duration={seconds}", f"--max-concurrent-streams={in_flight}"),
            *("--data=put", "--header=content-type: application/grpc", "--header=te: trailers"),
            *("--log-file=times", f"http://{before['Endpoint']}/etcdserverpb.KV/Put"),
        )
        puts = leader()["Status"]["header"]["revision"] - before["Status"]["header"]["revision"]
        lines = (box.folder / "times").read_text().splitlines()
        return Result(puts / seconds, *percentiles([int(line.split()[2]) for line in lines]))
