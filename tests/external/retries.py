"""The client's side of retries.sh: 400 deposits, with no retry of its own."""

import os
import signal
import sys
import uuid
from pathlib import Path

import grpc
from lockstep.v1 import ledger_pb2, ledger_pb2_grpc, update_pb2

config, victim, endpoints = Path(sys.argv[1]).read_text(), int(sys.argv[2]), sys.argv[3]
# Without an authority of its own, the channel would send the whole list of addresses as one, which is malformed.
options = [("grpc.service_config", config), ("grpc.default_authority", "lockstep"), ("grpc.enable_http_proxy", 0)]
channel = grpc.insecure_channel(f"ipv4:{endpoints}", options)
ledger = ledger_pb2_grpc.LedgerServiceStub(channel)


def deposits(count: int) -> list["grpc.Future[ledger_pb2.SubmitResponse]"]:
    deposit = update_pb2.Deposit(account="a", amount="1")
    updates = (update_pb2.Update(id=str(uuid.uuid4()), deposit=deposit) for _ in range(count))
    return [ledger.Submit.future(ledger_pb2.SubmitRequest(update=update)) for update in updates]


def await_all(calls: list["grpc.Future[ledger_pb2.SubmitResponse]"]) -> None:
    # Every call ends before a failure is raised. grpc can hang at an exit that finds calls in flight.
    for call in calls:
        call.exception()
    assert all(call.result().receipt.outcome == update_pb2.OUTCOME_APPLIED for call in calls)


for _ in range(20):
    await_all(deposits(10))
# The replica is paused first, so that it is sure to die with calls that it has not answered.
os.kill(victim, signal.SIGSTOP)
in_flight = deposits(100)
os.kill(victim, signal.SIGKILL)
await_all(in_flight + deposits(100))
