"""The model's half of bank.sh.

    bank.py commands FOLDER     prints the commands that set up a plan and accrue it
    bank.py check FOLDER        reads `lockstep export --format csv`
"""

import csv
import sys
from collections import defaultdict
from datetime import date
from fractions import Fraction
from pathlib import Path

from accrual_model import DAY, Account, Terms

# The terms change half way through the history.
FIRST = (
    "--rate 5% --overdraft-rate 18% --tier 30000=5.75% --compounding daily",
    Terms(Fraction("0.05"), Fraction("0.18"), ((Fraction(30000), Fraction("0.0575")),), compounding="daily"),
)
SECOND = (
    "--rate 3.5% --overdraft-rate 15% --tier 50000=4.25% --banded --day-count 30e/360",
    Terms(Fraction("0.035"), Fraction("0.15"), ((Fraction(50000), Fraction("0.0425")),), True, "30e/360"),
)


class Bank:
    def __init__(self, folder: Path) -> None:
        self.accounts: dict[str, Account] = defaultdict(lambda: Account(2))
        for path in sorted(folder.glob("updates-*.csv")):
            for row in csv.DictReader(path.read_text().splitlines()):
                amount = Fraction(row["amount"]) * {"deposit": 1, "withdraw": -1}[row["kind"]]
                self.accounts[row["account"]].postings.append((date.fromisoformat(row["memo"][:10]), amount, None))
        days = [day for account in self.accounts.values() for day, *_ in account.postings]
        self.first, last = min(days), max(days)
        months = range(12 * self.first.year + self.first.month, 12 * last.year + last.month + 1)
        self.month_ends = [date(month // 12, month % 12 + 1, 1) - DAY for month in months]
        self.terms = [(self.first, FIRST), (self.first + (last - self.first) // 2, SECOND)]


def commands(bank: Bank) -> None:
    for day, (flags, _) in bank.terms:
        print(f"plan savings --from {day} {flags}")
    print(f"enrol savings --from {bank.first} --prefix cz-")
    for day in bank.month_ends:
        print(f"accrue savings --through {day}")


def check(bank: Bank) -> None:
    found: dict[tuple[str, str], Fraction] = defaultdict(Fraction)
    balances = {}
    for row in csv.DictReader(sys.stdin):
        balances[row["account"]] = row["balance"]
        if row["kind"] == "accrue" and row["amount"]:
            found[row["account"], row["date"]] += Fraction(row["amount"])
    for name, account in bank.accounts.items():
        account.terms["savings"] = [(day, terms) for day, (_, terms) in bank.terms]
        account.enrolments.append((bank.first, "savings"))
        for day in bank.month_ends:
            if (expected := account.accrue("savings", day)) != found[name, str(day)]:
                sys.exit(f"{name} should get {float(expected)} for {day}, and got {float(found[name, str(day)])}")
        if account.balance() != Fraction(balances[name]):
            sys.exit(f"{name} should end with {float(account.balance())}, and has {balances[name]}")
    total = sum(amount for (name, _), amount in found.items() if name in bank.accounts)
    print(f"{len(bank.accounts)} accounts agree in each of {len(bank.month_ends)} months, with {float(total):,.2f} of interest")


if __name__ == "__main__":
    {"commands": commands, "check": check}[sys.argv[1]](Bank(Path(sys.argv[2])))
