"""A payment through the client that openapi.sh has generated from the description."""

import sys

from generated import Client
from generated.api.ledger import get_account, get_entry_by_id, submit
from generated.models import Deposit, GetAccountResponse, GetEntryResponse, Open, Outcome, Problem, SubmitResponse, Transfer, Update

client = Client(base_url=sys.argv[1])


def apply(update: Update) -> None:
    answer = submit.sync(client=client, body=update)
    assert isinstance(answer, SubmitResponse) and answer.receipt and answer.receipt.outcome == Outcome.OUTCOME_APPLIED, answer


apply(Update(id="open-shop", open_=Open(account="shop", currency="USD")))
apply(Update(id="wages", deposit=Deposit(account="alice", amount="20.00")))
for _ in ("the payment", "a retry of it"):
    apply(Update(id="order/1", transfer=Transfer(account="alice", to="shop", amount="7.50")))

alice = get_account.sync("alice", client=client)
assert isinstance(alice, GetAccountResponse) and alice.account and alice.account.balance == "12.50", alice
order = get_entry_by_id.sync("order/1", client=client)
assert isinstance(order, GetEntryResponse) and order.entry and order.entry.index == "4", order
nobody = get_account.sync("nobody", client=client)
assert isinstance(nobody, Problem) and nobody.reason == "NO_SUCH_ACCOUNT", nobody
