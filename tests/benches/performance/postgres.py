"""PostgreSQL with two synchronous standbys, both of which must have flushed a commit.

A transfer is one prepared statement, and so one round trip: a debit, a credit and a history row.
"""

import os
import re
from pathlib import Path

from sandbox import HOST, Result, await_true, new_port, percentiles, sandbox

SETTINGS = f"""
listen_addresses = '{HOST}'
unix_socket_directories = ''
max_connections = 300
shared_buffers = 1GB
max_wal_size = 8GB
synchronous_standby_names = 'FIRST 2 (*)'
"""
SCHEMA = """
create table accounts (id int primary key, balance bigint not null) with (fillfactor = 50);
create table history (id bigserial primary key, payer int, payee int, amount bigint);
insert into accounts select id, 0 from generate_series(0, 9999) id;
analyze;
"""
TRANSFER = r"""
\set payer random(0, 9999)
\set payee (:payer + random(1, 9999)) % 10000
\set amount random(1, 10000)
with moved as (
    update accounts set balance = balance + :amount::bigint * case id when :payer then -1 else 1 end
    where id in (:payer, :payee)
) insert into history (payer, payee, amount) values (:payer, :payee, :amount);
"""


def measure(bin_folder: Path, seconds: int, clients: int) -> Result:
    # PostgreSQL does not run as root.
    with sandbox(user="nobody" if os.geteuid() == 0 else None) as box:
        port = new_port()
        primary = [f"--host={HOST}", f"--port={port}", "--username=postgres"]

        def sql(text: str) -> str:
            return box.run(bin_folder / "psql", *primary, "-At", "--command", text).strip()

        box.run(bin_folder / "initdb", "--username=postgres", "--no-locale", "--no-sync", "primary")
        with open(box.folder / "primary/postgresql.conf", "a") as settings:
            settings.write(SETTINGS)
        box.start(bin_folder / "postgres", "-D", "primary", "-p", port)
        await_true("PostgreSQL answers", lambda: sql("select 1"))
        for standby in (port + 1, port + 2):
            flags = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync"]
            box.run(bin_folder / "pg_basebackup", *primary, *flags, f"--pgdata={standby}")
            box.start(bin_folder / "postgres", "-D", standby, "-p", standby)
        in_step = "select count(*) from pg_stat_replication where sync_state = 'sync'"
        await_true("both standbys are synchronous", lambda: sql(in_step) == "2")
        sql(SCHEMA)
        os.sync()

        (box.folder / "transfer.sql").write_text(TRANSFER)
        report = box.run(
            *(bin_folder / "pgbench", *primary, "--no-vacuum", "--protocol=prepared", "--log"),
            *(f"--client={clients}", f"--time={seconds}", "--file=transfer.sql", "postgres"),
        )
        lines = next(box.folder.glob("pgbench_log.*")).read_text().splitlines()
        micros = [int(time) for line in lines if (time := line.split()[2]).isdigit()]
        return Result(float(re.findall(r"tps = ([\d.]+)", report)[0]), *percentiles(micros))
