"""Runs the commands of the README and of the manual's pages, as they are written.

A comment after a command is a part of what it must print on standard output. One that begins with `rejected:` or
`unknown:` gives its exit status, and a part of its standard error. Each page, and each recipe, has a folder and a
loopback address of its own.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress

from runbooks import BINARY, PAGES as RUNBOOKS, REPOSITORY, blocks_in, own_address

# The commands of these pages need real pods, or are the tests and the benchmarks themselves.
NOT_RUN = ["kubernetes", "guarantees", "performance"]
# So are these, or they only build.
SKIPPED = ("cargo ", "docker ")
STATUSES = {"rejected": 1, "unknown": 3}

CLUSTER = """
lockstep init site --replica sf=127.0.0.1:7100
lockstep serve --config site/sf/lockstep.toml &
lockstep calendar
"""
ALICE = CLUSTER + "lockstep open alice --currency USD\n"


def opened(*names: str) -> str:
    return "".join(f"lockstep open {name} --currency USD\n" for name in names)


# What each page takes for granted.
GIVEN = {
    "recipes": CLUSTER,
    "interest": CLUSTER,
    "http": ALICE,
    "ledger": ALICE
    + opened("hotel", "savings:ann")
    + "lockstep open alice-eur --currency EUR\nlockstep deposit alice 208.50",
    "payments": ALICE
    + opened("hotel", "taxis", "hostel", "a", "b", "c", "shop", "payouts")
    + "lockstep deposit alice 500",
    "locks": CLUSTER + "ln -s /bin/true close-books.sh",
    "statements": ALICE
    + r"""
printf 'Date,Details,Paid out,Paid in,Balance\n2024-03-01,Pay,,10.00,10.00\n' >march.csv
printf 'Date,Details,Paid out,Paid in,Balance\n2024-04-01,Tea,2.00,,8.00\n' >april.csv
""",
    "files": ALICE
    + r"""
lockstep init new --replica ny=127.0.0.1:7200
lockstep serve --config new/ny/lockstep.toml &
printf 'kind,account,amount,booked\ndeposit,alice,5,31.01.2024\n' >history.csv
printf 'kind,account,amount\ndeposit,alice,7\n' >may.csv
""",
}
# What stands for something else on a page, or would never end.
STAND_INS = {"OLD": "127.0.0.1:7100", "NEW": "127.0.0.1:7200", "curl -N": "first_event"}
PRELUDE = """
first_event() { { curl --silent --no-buffer --max-time 1 "$1" || true; } | grep -m 1 data:; }
check() {
    [[ $1 == "$2" && $(<"$3") == *"$4"* ]] && return
    echo "$5: wanted status $2 and '$4' in $3, and got $1: $(cat stdout stderr)" && exit 1
}
"""


def commands(text: str) -> list[str]:
    lines = text.replace("\\\n", "").replace(",\n", ",").splitlines()
    return [line.strip() for line in lines if line.strip() and not line.startswith(SKIPPED)]


def checked(line: str) -> str:
    """Shell code that runs one command, and ends the shell unless the command does what its comment says."""
    command, _, comment = line.partition(" # ")
    word, _, rest = comment.partition(": ")
    status, text = (STATUSES[word], rest) if word in STATUSES else (0, comment)
    if command.endswith("&"):
        return f"{{ exec {command[:-1]}; }} >>servers.log 2>&1 &"
    if "--timeout" not in command:
        command = re.sub("^lockstep ", "lockstep --timeout 60s ", command)
    command = re.sub("^curl (?!-N)", "curl --fail ", command)
    wanted = shlex.join([str(status), "stderr" if status else "stdout", text, line])
    return f"{{ {command}; }} >stdout 2>stderr; check $? {wanted}"


def follow(lines: list[str], number: int) -> str | None:
    """Runs commands in one shell, and tells what went wrong."""
    host = own_address(200 + number)
    with tempfile.TemporaryDirectory() as folder:
        script = "\n".join(map(checked, lines)).replace("/tmp/", f"{folder}/")
        for old, new in [*STAND_INS.items(), ("127.0.0.1", host)]:
            script = script.replace(old, new)
        environment = {"PATH": f"{BINARY.parent}:/usr/bin:/bin", "LOCKSTEP_ENDPOINT": f"{host}:7100"}
        bash = ["bash", "-c", PRELUDE + script]
        with subprocess.Popen(
            bash, cwd=folder, env=environment, text=True, stdout=subprocess.PIPE, start_new_session=True
        ) as shell:
            try:
                said = shell.communicate(timeout=300)[0]
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)
        return said or "the shell failed" if shell.returncode else None


def lessons() -> Iterator[tuple[str, str, list[str]]]:
    """Each page that is run, or each of its parts that stands alone: the page's name, a title and the commands."""
    for page in [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]:
        text = page.read_text()
        for part in text.split("\n## ")[1:] if page.stem == "recipes" else [text]:
            lines = commands("".join(blocks_in(part)))
            if lines and page.stem not in RUNBOOKS + NOT_RUN:
                yield page.stem, part.partition("\n")[0].lstrip("# "), lines


def main() -> int:
    for wrong in "# rejected: applied", "# open b", ">&2 # USD":
        lines = commands(f"{CLUSTER}lockstep open a --currency USD {wrong}")
        assert "wanted status" in (follow(lines, 0) or ""), "a wrong comment would go unnoticed"
    found = list(lessons())
    recipes = [len(lines) for page, _, lines in found if page == "recipes"]
    assert len(recipes) == 3 and min(recipes) > 10, f"the recipes have {recipes} commands"
    failures = 0
    for number, (page, title, lines) in enumerate(found):
        problem = follow(commands(GIVEN.get(page, "")) + lines, number)
        print(f"{title}: {problem or f'{len(lines)} commands'}")
        failures += problem is not None
    return failures


if __name__ == "__main__":
    sys.exit(main())
