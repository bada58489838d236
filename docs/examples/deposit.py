"""Opens an account and makes a deposit, through stubs generated from proto/.

From the repository's root, with a replica running:

    pip install grpcio grpcio-tools
    mkdir stubs
    python -m grpc_tools.protoc -I proto --python_out=stubs --pyi_out=stubs \
        --grpc_python_out=stubs proto/lockstep/v1/*.proto
    PYTHONPATH=stubs python docs/examples/deposit.py 127.0.0.1:7100
"""

import sys
import uuid

import grpc
from lockstep.v1 import consistency_pb2, ledger_pb2, ledger_pb2_grpc, update_pb2

TIMEOUT_SECONDS = 5


def submit(ledger: ledger_pb2_grpc.LedgerServiceStub, update: update_pb2.Update) -> int:
    """Returns the update's index in the log, or exits if it was not applied."""
    request = ledger_pb2.SubmitRequest(update=update)
    try:
        receipt: update_pb2.Receipt = ledger.Submit(request, timeout=TIMEOUT_SECONDS).receipt
    except grpc.RpcError as error:
        # The outcome is unknown. Sending the same update again, to any replica, is safe.
        sys.exit(f"no answer for id {update.id}: {error.details()}")
    if receipt.outcome != update_pb2.OUTCOME_APPLIED:
        sys.exit(f"{receipt.rejection.reason}: {receipt.rejection.message}")
    return receipt.index


def main(endpoint: str) -> None:
    with grpc.insecure_channel(endpoint) as channel:
        ledger = ledger_pb2_grpc.LedgerServiceStub(channel)

        # This id is fixed, so a second run gets the first run's answer.
        opening = update_pb2.Open(account="wallet", currency="USD")
        submit(ledger, update_pb2.Update(id="open-wallet", open=opening))

        deposit = update_pb2.Deposit(account="wallet", amount="100.00")
        index = submit(ledger, update_pb2.Update(id=str(uuid.uuid4()), deposit=deposit))

        after = consistency_pb2.Consistency(after_index=index)
        request = ledger_pb2.GetAccountRequest(account="wallet", consistency=after)
        account = ledger.GetAccount(request, timeout=TIMEOUT_SECONDS).account
        print(f"{account.account} has {account.balance} {account.currency}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:7100")
