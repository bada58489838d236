"""Checks a running ledger's accruals against an independent model, and its day counts against QuantLib.

    accrual.py HOST:PORT COUNT

It makes up COUNT histories of one account each, and compares every accrual and the final balances.
"""

import random
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from decimal import Decimal, getcontext
from fractions import Fraction
from multiprocessing import Pool
from typing import Any

import grpc
import QuantLib as ql  # type: ignore[import-untyped]
from accrual_model import DAY, Account, Terms, share_of_year
from google.protobuf import descriptor_pool, json_format, message_factory
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

UNITS = {"JPY": 0, "USD": 2, "KWD": 3, "PTS": 4, "WEI": 18}
DAY_COUNTS = {
    "act/365": ql.Actual365Fixed(),
    "act/360": ql.Actual360(),
    "act/act": ql.ActualActual(ql.ActualActual.ISDA),
    "30e/360": ql.Thirty360(ql.Thirty360.European),
}
COMPOUNDINGS = ["daily", "monthly", "quarterly", "yearly"]
# 1900 is no leap year, and 2000 is one.
YEARS = [1900, 1999, 2000, 2019, 2020, 2023, 2024]
# One request may have about 240 pages of accruals.
HISTORIES_AT_ONCE = 25
getcontext().prec = 100

Json = dict[str, Any]


def text(number: Fraction) -> str:
    return f"{Decimal(number.numerator) / number.denominator:f}"


def percent(rate: Fraction) -> str:
    return f"{text(100 * rate)}%"


@dataclass
class History:
    """The updates of one account, each with what the model expects it to post to the account."""

    name: str
    model: Account
    updates: list[tuple[Json, Fraction]] = field(default_factory=list)
    features: set[str] = field(default_factory=set)
    # A day, and the balance by value date then.
    past: tuple[date, Fraction] = (date(2000, 1, 1), Fraction(0))

    def add(self, kind: str, fields: Json, posts: Fraction = Fraction(0)) -> None:
        self.updates.append(({"id": f"{self.name}{len(self.updates)}", kind: fields}, posts))

    def open(self, unit: str) -> None:
        self.add("open", {"account": self.name, "currency": unit, "scale": UNITS[unit], "overdraft": "unlimited"})

    def post(self, day: date, amount: Fraction) -> None:
        kind = "deposit" if amount > 0 else "withdraw"
        self.add("extended", {"date": str(day), kind: {"account": self.name, "amount": text(abs(amount))}}, amount)
        self.model.postings.append((day, amount, None))

    def set_terms(self, plan: str, day: date, terms: Terms) -> None:
        sent = {
            "rate": percent(terms.rate),
            "overdraft_rate": percent(terms.overdraft_rate),
            "tiers": [{"above": text(above), "rate": percent(rate)} for above, rate in terms.tiers],
            "banded": terms.is_banded,
            "day_count": terms.day_count,
            "compounding": terms.compounding,
        }
        self.add("plan", {"plan": self.name + plan, "from_date": str(day), "terms": sent})
        self.model.terms[plan].append((day, terms))

    def enrol(self, plan: str | None, day: date, scope: str = "account") -> None:
        fields = {"from_date": str(day), "scope": {scope: self.name}}
        self.add("enrol" if plan else "unenrol", fields | ({"plan": self.name + plan} if plan else {}))
        self.model.enrolments.append((day, plan))

    def accrue(self, plan: str, day: date) -> None:
        self.add("accrue", {"plan": self.name + plan, "through": str(day)}, self.model.accrue(plan, day))


def generated(number: int) -> History:
    """Up to a year and a half of postings, changes of terms and enrolments, with accruals among them."""
    rng = random.Random(number)
    unit, size = rng.choice(list(UNITS)), 10 ** rng.randrange(2, 24, 3)
    history = History(f"h{number}:", Account(UNITS[unit]))
    first, days = date(rng.choice(YEARS), 1, 1) + rng.randrange(365) * DAY, rng.choice([20, 70, 70, 200, 550])
    plans = rng.choice(["p", "p", "pq"])
    # The ledger has room for 4,096 enrolments by prefix.
    scopes = ["account", "prefix"] if number < 1000 else ["account"]

    def any_day() -> date:
        day = first + rng.randrange(days) * DAY
        # Things change on the first and the last days of a month.
        return max(first, day.replace(day=1) - rng.randrange(3) * DAY) if rng.random() < 0.3 else day

    def amount() -> Fraction:
        return Fraction(rng.randrange(1, size), 10 ** UNITS[unit])

    def rate() -> Fraction:
        places = 10 ** rng.choice([0, 2, 2, 10])
        return Fraction(rng.randrange(-3 * places, rng.choice([10, 30, 300]) * places), 100 * places)

    def terms() -> Terms:
        tiers = tuple((above, rate()) for above in sorted({amount() for _ in range(rng.choice([0, 0, 1, 3]))}))
        conventions = rng.choice(list(DAY_COUNTS)), rng.choice(COMPOUNDINGS)
        history.features.update(conventions, ["tiers"] if tiers else [])
        return Terms(rate(), rng.choice([rate(), Fraction(0)]), tiers, bool(tiers) and rng.random() < 0.5, *conventions)

    history.open(unit)
    for plan in plans:
        history.set_terms(plan, rng.choice([first, first, first, any_day()]), terms())
    history.enrol("p", rng.choice([first, first, any_day()]), rng.choice(scopes))
    history.post(first, amount())
    for step in rng.choices(["post", "terms", "enrol", "accrue"], [10, 2, 1, 3], k=rng.randrange(2, 14)):
        day, accrued = any_day(), max(history.model.last_accruals.values(), default=date.min)
        if step == "post":
            history.post(day, amount() * rng.choice([1, 1, -1]))
        elif step == "terms":
            history.set_terms(rng.choice(plans), day, terms())
        elif step == "enrol":
            history.enrol(rng.choice([*plans, *plans, None]), day, rng.choice(scopes))
        else:
            history.accrue(rng.choice(plans), day)
        if step != "accrue" and day <= accrued:
            history.features.add(f"back-dated {step}")
    for plan in plans:
        history.accrue(plan, first + days * DAY)

    day = any_day()
    history.past = day, history.model.balance(day)
    if any(history.model.balance(day) < 0 for day, *_ in history.model.postings):
        history.features.add("overdraft")
    if any(first <= date(year, 2, 29) <= first + days * DAY for year in (2000, 2020, 2024)):
        history.features.add("29 February")
    return history


def quantlib_share(day_count: str, first: date, end: date) -> float:
    return float(DAY_COUNTS[day_count].yearFraction(*(ql.Date(it.day, it.month, it.year) for it in (first, end))))


def of_day_count(number: int) -> History:
    """Some days of one year at 100% on 10^12 yen, so that the interest is QuantLib's share of a year."""
    rng, day_count = random.Random(number), list(DAY_COUNTS)[number % 4]
    year = date(rng.randrange(1901, 2026), 1, 1)
    first, last = sorted(min(year + rng.randrange(380) * DAY, year.replace(month=12, day=31)) for _ in range(2))
    history = History(f"d{number}:", Account(0))
    history.open("JPY")
    history.set_terms("p", first, Terms(Fraction(1), day_count=day_count, compounding="yearly"))
    history.enrol("p", first)
    history.post(first, Fraction(10**12))
    history.accrue("p", last)
    theirs = round(10**12 * quantlib_share(day_count, first, last + DAY))
    history.updates[-1] = history.updates[-1][0], Fraction(theirs)
    history.past = last, Fraction(10**12 + theirs)
    return history


def check_the_models_day_counts() -> None:
    for day in (date(1999, 1, 1) + timedelta(days) for days in range(6 * 366)):
        for name in DAY_COUNTS:
            if abs(share_of_year(name, day) - quantlib_share(name, day, day + DAY)) > 1e-14:
                sys.exit(f"the model and QuantLib differ on {day} by {name}")


class Ledger:
    """The ledger service, with JSON for its messages."""

    def __init__(self, channel: grpc.Channel) -> None:
        pool = descriptor_pool.DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
        self._channel, self._service = channel, pool.FindServiceByName("lockstep.v1.LedgerService")

    def call(self, name: str, fields: Json) -> Any:
        method = self._service.methods_by_name[name]
        request = json_format.ParseDict(fields, message_factory.GetMessageClass(method.input_type)())
        send: grpc.UnaryUnaryMultiCallable[bytes, bytes] = self._channel.unary_unary(f"/{self._service.full_name}/{name}")
        return message_factory.GetMessageClass(method.output_type).FromString(send(request.SerializeToString(), timeout=60))

    def differences(self, histories: list[History]) -> Iterator[str]:
        """Submits the histories, and tells where the ledger differs from what they expect."""
        sent = [update for history in histories for update, _ in history.updates]
        receipts = iter(self.call("SubmitBatch", {"updates": sent}).receipts)
        for history in histories:
            for (update, expected), receipt in zip(history.updates, receipts):
                posted = sum(Fraction(it.amount) for it in receipt.postings if it.account == history.name)
                if receipt.HasField("rejection") or posted != expected:
                    yield f"{update} should post {text(expected)}, and has\n{receipt}"
            day, expected = history.past
            request = {"account": history.name, "date": str(day), "consistency": {"stale": True}}
            found = self.call("GetPastBalance", request).balance
            if Fraction(found) != expected:
                yield f"{history.name} should have {text(expected)} on {day}, and has {found}"


def main(endpoint: str, count: int) -> None:
    check_the_models_day_counts()
    # The workers must be forked before gRPC starts its threads.
    with Pool(2) as pool, grpc.insecure_channel(endpoint) as channel:
        ledger, features, accruals = Ledger(channel), Counter[str](), 0
        for make, number in ((generated, count), (of_day_count, count // 5)):
            made = pool.imap(make, range(number), HISTORIES_AT_ONCE)
            while histories := [history for _, history in zip(range(HISTORIES_AT_ONCE), made)]:
                for difference in ledger.differences(histories):
                    sys.exit(difference)
                features.update(feature for history in histories for feature in history.features)
                accruals += sum("accrue" in update for it in histories if make is generated for update, _ in it.updates)
        print(f"{count} histories with {accruals} accruals agree with the model: {dict(sorted(features.items()))}")
        print(f"{count // 5} spans of days agree with QuantLib")

        wrong = generated(count)
        update, posts = wrong.updates[-1]
        wrong = replace(wrong, updates=[*wrong.updates[:-1], (update, posts + Fraction(1, 10**wrong.model.places))])
        if not list(ledger.differences([wrong])):
            sys.exit("an accrual that is wrong by one minor unit was not noticed")
        print("and an accrual that is wrong by one minor unit is noticed")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
