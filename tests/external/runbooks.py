"""Runs the manual's runbooks, with the commands taken from its pages.

    python3 tests/external/runbooks.py               # all runbooks but those for containers
    python3 tests/external/runbooks.py --containers  # those for containers, which need Docker and build the image

A host is a folder, and its name stands for a loopback address. runbooks.sh has stand-ins for sudo,
apt and systemd. This script fails if a page has a block of commands that was never run.
"""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("BINARY", REPOSITORY / "target/debug/lockstep")).resolve()
PAGES = ["operating", "upgrading", "failover", "security", "backups"]
NAMES = ["sf", "ny", "ldn", "oslo"]
SET_UP, SITE, CONTAINERS = "Three hosts in ten minutes", "Replacing a site", "In containers"
DISK, MAJORITY = "Replacing a dead disk", "When a majority is lost for good"


def blocks_in(text: str) -> list[str]:
    """The blocks of commands in some Markdown."""
    return re.findall(r"^ *```sh\n(.*?)^ *```", text, flags=re.M | re.S)


def own_address(number: int) -> str:
    """A loopback address that is made from this process's id, so that no other test listens on it."""
    return f"127.{128 + (os.getpid() >> 8) % 127}.{os.getpid() % 256}.{number}"


def read_blocks() -> dict[tuple[str, int], str]:
    """Each block of commands, by its heading and its position under that heading."""
    blocks: dict[tuple[str, int], str] = {}
    for page in PAGES:
        for section in re.split(r"^##+ ", (REPOSITORY / f"docs/{page}.md").read_text(), flags=re.M):
            for place, block in enumerate(blocks_in(section)):
                blocks[section.partition("\n")[0], place] = block
    return blocks


BLOCKS = read_blocks()
unused = set(BLOCKS)


def block(heading: str, place: int = 0) -> str:
    unused.discard((heading, place))
    return BLOCKS[heading, place]


def eventually(is_so: Callable[[], object]) -> None:
    end = time.monotonic() + 60
    while not is_so():
        assert time.monotonic() < end, "it never came about"
        time.sleep(0.1)


class Sites:
    """The operator's machine, which is called `admin`, and the hosts."""

    count = 0

    def __init__(self, root: Path) -> None:
        Sites.count += 1
        self.root = root
        self.addresses = {name: own_address(Sites.count * 8 + place) for place, name in enumerate(NAMES)}
        self.environment = {"LOCKSTEP_ENDPOINT": ",".join(f"{it}:7100" for it in self.addresses.values())}

    def try_run(self, host: str, commands: str) -> subprocess.CompletedProcess[str]:
        """Runs commands on `host`. The manual writes `sf` for whichever host the operator is on."""
        home = self.root / host
        home.mkdir(exist_ok=True)
        if host != "admin":
            commands = re.sub(r"\bsf\b", host, commands)
            commands = re.sub(r"/etc/lockstep|/var/lib/lockstep", lambda path: f"{home}{path[0]}", commands)
        for name, address in self.addresses.items():
            commands = commands.replace(f"{name}.example.com", address)
        commands = commands.replace("deploy/debian/build.sh", "build_package")
        script = f"source {REPOSITORY}/tests/external/runbooks.sh\n{commands}\nremember_profile"
        environment = {"PATH": f"{BINARY.parent}:/usr/bin:/bin", "UNIT": f"{REPOSITORY}/deploy/lockstep.service"}
        environment |= self.environment if host == "admin" else {}
        bash = ["bash", "-euo", "pipefail", "-c", script]
        return subprocess.run(bash, cwd=home, env=environment, text=True, capture_output=True, timeout=120)

    def run(self, host: str, commands: str) -> str:
        done = self.try_run(host, commands)
        logs = "".join(log.read_text() for log in self.root.glob("*/journal"))
        assert done.returncode == 0, f"{logs}\non {host}:\n{commands}\n{done.stdout}{done.stderr}"
        return done.stdout

    def copy(self, host: str, bank: str = "bank") -> None:
        """Copies the package and the node's own folder to its host."""
        folder = self.root / host / host
        shutil.copytree(self.root / "admin" / bank / host, folder, dirs_exist_ok=True)
        (folder.parent / "lockstep_0_all.deb").touch()
        config = folder / "lockstep.toml"
        config.write_text(config.read_text().replace("/var/lib/", f"{folder.parent}/var/lib/"))

    def install(self, *hosts: str) -> None:
        for host in hosts:
            self.copy(host)
            self.run(host, block(SET_UP, 1))

    def set_up(self, flags: str, ldn: str = "--replica") -> None:
        init = block(SET_UP).replace("--tls --failover 1s --min-copies 2", flags)
        self.run("admin", init.replace("--replica ldn", f"{ldn} ldn"))
        self.install("sf", "ny", "ldn")
        self.await_votes(3)
        first = block(SET_UP, 2)
        self.run("admin", first if "--tls" in flags else re.sub("export.*", "", first))
        self.run("admin", "lockstep deposit alice 100")

    def await_votes(self, count: int) -> None:
        def count_votes() -> int:
            profile = "ls -d $PWD/bank/clients/admin/profile.toml | sed 's/^/--profile=/'"
            lines = self.try_run("admin", f"lockstep member list --json $({profile} || true)").stdout.splitlines()
            return sum(node["votes"] and not node["problem"] for node in map(json.loads, lines))

        eventually(lambda: count_votes() == count)

    def lose(self, *hosts: str) -> None:
        for host in hosts:
            for file in (self.root / host).glob("pid"):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int(file.read_text()), signal.SIGKILL)
            self.try_run(host, "await_exit")
            shutil.rmtree(self.root / host)

    def check(self, *hosts: str) -> None:
        """Checks that each of `hosts` takes a write, and still has the balance from the set-up."""
        for host in hosts:
            lockstep = f"lockstep --timeout 60s --endpoint {host}.example.com:7100"
            self.run("admin", f"{lockstep} deposit alice 1; {lockstep} withdraw alice 1")
            assert self.run("admin", f"{lockstep} balance alice") == "100.00 USD\n"


@contextlib.contextmanager
def cluster(flags: str, ldn: str = "--replica") -> Iterator[Sites]:
    with tempfile.TemporaryDirectory() as root:
        sites = Sites(Path(root))
        try:
            sites.set_up(flags, ldn)
            yield sites
        finally:
            sites.lose(*NAMES)


def replace_a_disk_and_a_site(flags: str, ldn: str) -> None:
    with cluster(flags, ldn) as sites:
        sites.lose("sf")
        sites.copy("sf")
        sites.run("sf", block(DISK))
        sites.run("admin", block(DISK, 1))
        sites.check("sf", "ny")
        sites.await_votes(3)

        sites.lose("ny")
        sites.run("admin", block(SITE))
        sites.install("oslo")
        sites.run("admin", block(SITE, 1))
        sites.check("sf", "oslo")


def spread_files(sites: Sites, what: str) -> None:
    for host in NAMES[:3]:
        journal = sites.root / host / "journal"
        reloads = journal.read_text().count(f"reloaded the {what}")
        sites.copy(host)
        sites.run(host, block("The files"))
        eventually(lambda: journal.read_text().count(f"reloaded the {what}") > reloads)


def upgrade_and_replace_keys(sites: Sites) -> None:
    for place in 0, 1:
        sites.run("admin", block("Clients", place))
        spread_files(sites, "access list")
    for host in NAMES[:3]:
        sites.run(host, block("Installing the new release"))
    assert "has version 2 already" in sites.run("admin", block("Raising the version"))
    for step in block("Replacing certificates and the CA").splitlines():
        sites.run("admin", step)
        spread_files(sites, "keys")
    sites.check("sf", "ny", "ldn")


def lose_a_majority(sites: Sites) -> None:
    sites.lose("ny", "ldn")
    sites.run("sf", block("Two histories"))
    sites.run("sf", block(MAJORITY))
    sites.run("admin", block(MAJORITY, 1))
    sites.install("ny", "ldn")
    sites.check("sf", "ny", "ldn")


def lose_everything(sites: Sites) -> None:
    for heading in "Archives", "Encryption", "Backup files":
        sites.run("admin", block(heading))
    sites.lose(*NAMES)
    sites.run("admin", block("To a point in time"))
    sites.run("admin", block("Restoring"))
    for host in NAMES[:3]:
        sites.copy(host, "new-bank")
        assert "restored from a backup" in sites.try_run(host, block(SET_UP, 1)).stderr
        sites.lose(host)
        sites.copy(host, "new-bank")
        sites.run(host, block("Restoring", 1))
    sites.run("admin", block("Restoring", 2))
    sites.check("sf", "ny", "ldn")


def turn_tls_on_and_change_the_nodes() -> None:
    with cluster("") as sites:
        sites.run("admin", block("Turning TLS on"))
        for host in NAMES[:3]:
            sites.copy(host)
            sites.run(host, block("Turning TLS on", 1))
        sites.run("admin", block(SET_UP, 2).replace("open", "balance").replace("--currency USD", "--timeout 60s"))
        sites.run("admin", block("Changing the nodes") * 2)
        sites.install("oslo")
        sites.await_votes(4)
        sites.run("admin", block("Changing the nodes", 1) * 2)
        sites.check("ny", "ldn", "oslo")


def run_on_hosts() -> None:
    witness = re.search(r"init bank (.*?) --replica", block("Failover"))
    assert witness and "--witness ldn" in block("Failover")
    for flags, ldn in [
        ("", "--replica"),
        ("--min-copies 2", "--witness"),
        ("--tls --failover 1s --min-copies 2", "--witness"),
        (witness[1], "--witness"),
    ]:
        replace_a_disk_and_a_site(flags, ldn)
    replace_a_disk_and_a_site("--tls --failover 1s --min-copies 2", "--replica")
    with cluster("--tls --failover 1s --min-copies 2") as sites:
        upgrade_and_replace_keys(sites)
        lose_a_majority(sites)
        lose_everything(sites)
    turn_tls_on_and_change_the_nodes()


def run_in_containers() -> None:
    has_plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    environment = os.environ | {"COMPOSE_PROJECT_NAME": f"lockstep-runbook-{os.getpid()}"}

    def run(commands: str) -> str:
        commands = commands if has_plugin else commands.replace("docker compose", "docker-compose")
        bash = ["bash", "-euo", "pipefail", "-c", commands]
        return subprocess.check_output(bash, cwd=REPOSITORY, env=environment, text=True, stdin=subprocess.DEVNULL)

    plain, with_tls = block(CONTAINERS), block(CONTAINERS, 3)
    try:
        run(plain)
        select = plain.partition("\n")[0] + "\n"
        run(f"PATH={BINARY.parent}:$PATH\n" + select + block(CONTAINERS, 1))
        page = urllib.request.build_opener(urllib.request.ProxyHandler({})).open("http://localhost:7202/")
        assert "alice" in page.read().decode()
        assert "ldn is away" in run(select + block(CONTAINERS, 2))
        assert "applied" in run(with_tls)
    finally:
        run(with_tls.partition("\n")[0] + "\ndocker compose down --volumes --remove-orphans")


if __name__ == "__main__":
    in_containers = sys.argv[1:] == ["--containers"]
    run_in_containers() if in_containers else run_on_hosts()
    missed = sorted(key for key in unused if (key[0] == CONTAINERS) == in_containers)
    assert not missed, f"nothing runs {missed}"
    print("the runbooks work as they are written")
