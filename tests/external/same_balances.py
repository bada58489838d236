"""Compares `lockstep accounts --json` with hledger's balance report, which leaves out zeros."""

import csv
import json
import sys
from decimal import Decimal
from pathlib import Path
from urllib.parse import unquote

ours = {
    account["account"]: (Decimal(account["balance"]), account["currency"])
    for account in map(json.loads, Path(sys.argv[1]).read_text().splitlines())
    if Decimal(account["balance"]) != 0
}
theirs = {}
for row in csv.DictReader(Path(sys.argv[2]).read_text().splitlines()):
    number, unit = row["balance"].split()
    theirs[unquote(row["account"])] = (Decimal(number), unit.strip('"'))

if not ours or ours != theirs:
    sys.exit(f"the balances differ: {sorted(ours.items() ^ theirs.items())[:10]}")
print(f"{len(ours)} balances are the same")
