"""Checks interest against Python's decimal module, on generated cases.

    interest_cases.py rows COUNT     prints an import file
    interest_cases.py check COUNT    reads `lockstep accounts --json`
"""

import json
import random
import sys
from collections.abc import Iterator
from decimal import ROUND_HALF_EVEN, Decimal, getcontext

PLACES = {"JPY": 0, "USD": 2, "KWD": 3}
getcontext().prec = 100


def cases(count: int) -> Iterator[tuple[str, str, Decimal, Decimal]]:
    """Yields an account, its currency, its balance and its rate in percent. Every third case is a rounding tie."""
    rng = random.Random(1)
    for number in range(count):
        currency = rng.choice(list(PLACES))
        if number % 3 == 0:
            power = rng.randrange(2, 9)
            units = (2 * rng.randrange(10**6) + 1) * 5 * 10 ** (power - 1)
            rate = Decimal(2 * rng.randrange(-45, 45) + 1).scaleb(2 - power)
        else:
            units = rng.randrange(1, 10 ** rng.randrange(1, 31))
            places = rng.randrange(19)
            rate = Decimal(rng.randrange(-(10 ** (places + 2)), 10 ** (places + 2))).scaleb(-places)
        yield f"a{number}", currency, Decimal(units).scaleb(-PLACES[currency]), rate


def rows(count: int) -> None:
    print("kind,account,currency,amount")
    for name, currency, balance, rate in cases(count):
        print(f"open,{name},{currency},\ndeposit,{name},,{balance:f}\ninterest,{name},,{rate:f}%")


def check(count: int) -> None:
    found = {account["account"]: account["balance"] for account in map(json.loads, sys.stdin)}
    ties = 0
    for name, currency, balance, rate in cases(count):
        unit, exact = Decimal(1).scaleb(-PLACES[currency]), balance * rate / 100
        ties += abs(exact) % unit == unit / 2
        expected = f"{balance + exact.quantize(unit, ROUND_HALF_EVEN):f}"
        if found[name] != expected:
            sys.exit(f"{rate:f}% on {balance:f} {currency} leaves {expected}, and not {found[name]}")
    print(f"{count} cases agree, {ties} of them ties")


if __name__ == "__main__":
    {"rows": rows, "check": check}[sys.argv[1]](int(sys.argv[2]))
