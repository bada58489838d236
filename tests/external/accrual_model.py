"""A model of interest plans in exact fractions, written from docs/interest.md.

It shares nothing with the ledger. It keeps every posting and every change for ever, and works each
total out from the first day, one day at a time.
"""

import calendar
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta
from fractions import Fraction

DAY = timedelta(days=1)
MONTHS_IN_PERIOD = {"monthly": 1, "quarterly": 3, "yearly": 12}


@dataclass(frozen=True)
class Terms:
    """Rates are yearly, and 5% is 1/20."""

    rate: Fraction
    overdraft_rate: Fraction = Fraction(0)
    tiers: tuple[tuple[Fraction, Fraction], ...] = ()
    is_banded: bool = False
    day_count: str = "act/365"
    compounding: str = "monthly"

    def yearly(self, balance: Fraction) -> Fraction:
        """A whole year's interest on this balance."""
        if balance <= 0:
            return balance * self.overdraft_rate
        reached = [(Fraction(0), self.rate), *(tier for tier in self.tiers if balance > tier[0])]
        if not self.is_banded:
            return balance * reached[-1][1]
        tops = [above for above, _ in reached[1:]] + [balance]
        return sum(((top - above) * rate for (above, rate), top in zip(reached, tops)), Fraction(0))

    def ends_period(self, day: date) -> bool:
        is_month_end = (day + DAY).day == 1
        return self.compounding == "daily" or (is_month_end and day.month % MONTHS_IN_PERIOD[self.compounding] == 0)


def share_of_year(day_count: str, day: date) -> Fraction:
    """The share of a year from this day to the next."""
    if day_count == "30e/360":
        first, second = (360 * it.year + 30 * it.month + min(it.day, 30) for it in (day, day + DAY))
        return Fraction(second - first, 360)
    return Fraction(1, {"act/365": 365, "act/360": 360, "act/act": 365 + calendar.isleap(day.year)}[day_count])


@dataclass
class Account:
    """One account, with the plans that it may be in."""

    places: int
    # Each list is in the order of the updates. A posting has the plan whose accrual it is, if any.
    postings: list[tuple[date, Fraction, str | None]] = field(default_factory=list)
    terms: dict[str, list[tuple[date, Terms]]] = field(default_factory=lambda: defaultdict(list))
    enrolments: list[tuple[date, str | None]] = field(default_factory=list)
    last_accruals: dict[str, date] = field(default_factory=dict)

    def balance(self, through: date = date.max) -> Fraction:
        return sum((amount for day, amount, _ in self.postings if day <= through), Fraction(0))

    def plan_on(self, day: date) -> str | None:
        return next((plan for first, plan in reversed(self.enrolments) if first <= day), None)

    def accrue(self, plan: str, through: date) -> Fraction:
        """Posts what the plan owes, and gives that."""
        if plan not in self.last_accruals and not any(
            first <= through and self.plan_on(first) == plan for first, _ in self.enrolments
        ):
            return Fraction(0)
        through = self.last_accruals[plan] = max(through, self.last_accruals.get(plan, through))
        posted = sum(amount for _, amount, its in self.postings if its == plan)
        owed = round(self.total(plan, through), self.places) - posted
        self.postings.append((through, owed, plan))
        return owed

    def total(self, plan: str, through: date) -> Fraction:
        """All that the plan's days have earned. Python rounds a fraction half to even."""
        moves: dict[date, Fraction] = defaultdict(Fraction)
        day = min(first for first, _ in self.enrolments)
        for dated, amount, its in self.postings:
            if its != plan:
                moves[max(dated, day)] += amount
        balance = joined = pending = Fraction(0)
        while day <= through:
            if day in moves:
                balance += moves[day]
            terms = next((terms for first, terms in reversed(self.terms[plan]) if first <= day), None)
            if terms and self.plan_on(day) == plan:
                pending += terms.yearly(balance) * share_of_year(terms.day_count, day)
            if terms and terms.ends_period(day):
                interest, pending = round(pending, self.places + 18), Fraction(0)
                balance, joined = balance + interest, joined + interest
            day += DAY
        return joined + round(pending, self.places + 18)
