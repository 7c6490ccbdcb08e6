"""Signs an order, submits it to a gridtally node, and follows the event stream until the order has traded.

It needs Python 3.11 or later. From the repository's root:

    pip install -r examples/python/requirements.txt
    python -m grpc_tools.protoc -I proto --python_out=examples/python --grpc_python_out=examples/python \\
        proto/gridtally/v1/*.proto
    python examples/python/client.py --key community/keys/home-1.key --kw 2 --price 0.30

It takes the node's word for what is committed. `gridtally wallet` asks for proofs; docs/api.md says how.
"""

import argparse
import hashlib
import sys
import time
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import grpc
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from gridtally.v1 import market_pb2, query_pb2, query_pb2_grpc, transaction_pb2, wallet_pb2, wallet_pb2_grpc

MILLION = 1_000_000
TOKEN_LIFETIME_MS = 600_000
COMMIT_WAIT_MS = 10_000
TRANSIENT = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.RESOURCE_EXHAUSTED, grpc.StatusCode.CANCELLED)


def ledger_id_of(genesis: bytes) -> bytes:
    return hashlib.sha256(b"gridtally/v1/genesis\0" + genesis).digest()


@dataclass(frozen=True)
class Signer:
    """An account's key, on one ledger."""

    ledger_id: bytes
    account: str
    key: Ed25519PrivateKey

    def sign(self, nonce: int, action: transaction_pb2.Action) -> transaction_pb2.SignedTransaction:
        body = transaction_pb2.Transaction(
            version=1,
            ledger_id=self.ledger_id,
            account=self.account,
            public_key=self.key.public_key().public_bytes_raw(),
            nonce=nonce,
            action=action,
        ).SerializeToString()
        signature = self.key.sign(b"gridtally/v1/transaction\0" + self.ledger_id + body)
        return transaction_pb2.SignedTransaction(body=body, signature=signature)

    def token(self, expires_ms: int) -> str:
        claim = b"gridtally/v1/read\0" + self.ledger_id + expires_ms.to_bytes(8, "big") + self.account.encode()
        token = wallet_pb2.ReadToken(account=self.account, expires_ms=expires_ms, signature=self.key.sign(claim))
        return bytes(token.SerializeToString()).hex()

    def metadata(self) -> tuple[tuple[str, str]]:
        return (("authorization", "Bearer " + self.token(int(time.time() * 1000) + TOKEN_LIFETIME_MS)),)


class Session:
    """An account at a node."""

    def __init__(self, channel: grpc.Channel, signer: Signer) -> None:
        self.signer = signer
        self.wallet = wallet_pb2_grpc.WalletServiceStub(channel)
        self.query = query_pb2_grpc.QueryServiceStub(channel)

    def submit(self, signed: transaction_pb2.SignedTransaction) -> wallet_pb2.Answer:
        """Sends the same bytes until the answer is final. Signing again, under a new nonce, could order twice."""
        request = wallet_pb2.SubmitRequest(transactions=[signed], wait_ms=COMMIT_WAIT_MS)
        while True:
            try:
                answer = self.wallet.Submit(request, metadata=self.signer.metadata()).answers[0]
                if answer.state in (wallet_pb2.ANSWER_STATE_APPLIED, wallet_pb2.ANSWER_STATE_REFUSED):
                    return answer
            except grpc.RpcError as error:
                if error.code() not in TRANSIENT:
                    raise
            time.sleep(1)

    def events(self, from_height: int) -> Iterator[query_pb2.Event]:
        """The account's records from a block on. The cursor carries it over expired tokens and restarts."""
        own = query_pb2.RecordFilter(account=self.signer.account, from_height=from_height)
        request = query_pb2.StreamEventsRequest(filter=own)
        while True:
            opened = time.monotonic()
            try:
                for event in self.query.StreamEvents(request, metadata=self.signer.metadata()):
                    request.after.CopyFrom(event.cursor)
                    yield event
            except grpc.RpcError as error:
                was_long = time.monotonic() - opened > TOKEN_LIFETIME_MS / 2000
                has_expired = error.code() == grpc.StatusCode.UNAUTHENTICATED and was_long
                if error.code() not in TRANSIENT and not has_expired:
                    raise
            time.sleep(1)


def buy(session: Session, power_mw: int, price_micro: int) -> None:
    """Buys for one interval, the second that is still open, and prints what becomes of the order."""
    metadata = session.signer.metadata()
    community = session.query.GetCommunity(query_pb2.GetCommunityRequest(), metadata=metadata)
    account = session.wallet.GetAccount(wallet_pb2.GetAccountRequest(), metadata=metadata)
    if not account.connections:
        sys.exit(f"{session.signer.account} holds no connection")
    step = 60 * community.charter.interval_minutes
    gate = community.time_ms // 1000 + community.charter.rules.intraday_gate_seconds
    order = transaction_pb2.PlaceOrder(
        connection=account.connections[0].id,
        start=(gate // step + 2) * step,
        intervals=1,
        terms=market_pb2.OrderTerms(buy=market_pb2.Bid(max_mw=[power_mw], price_micro=[price_micro])),
    )
    answer = session.submit(session.signer.sign(account.next_nonce, transaction_pb2.Action(place_order=order)))
    if answer.state == wallet_pb2.ANSWER_STATE_REFUSED:
        sys.exit(f"refused: {answer.refusal.message}")
    print(f"order {answer.created_id} is in block {answer.height}", flush=True)

    for event in session.events(answer.height):
        kind, fill = event.record.WhichOneof("kind"), event.record.fill
        print(f"block {event.cursor.height}: {kind}", flush=True)
        if kind == "fill" and fill.order == answer.created_id and any(fill.power_mw):
            print(f"bought {fill.power_mw[0] / MILLION:g} kW at {fill.price_micro[0] / MILLION:g}")
            return


def main() -> None:
    parser = argparse.ArgumentParser(description="Buy energy, and follow the order until it trades or Ctrl-C.")
    parser.add_argument("--node", default="localhost:7450", help="host:port")
    parser.add_argument("--ca", type=Path, default="community/tls/ca.pem", help="the node's authority")
    parser.add_argument("--genesis", type=Path, default="community/genesis.pb")
    parser.add_argument("--key", type=Path, required=True, help="a key file without a passphrase")
    parser.add_argument("--kw", type=Decimal, required=True)
    parser.add_argument("--price", type=Decimal, required=True, help="the most to pay for a kWh")
    args = parser.parse_args()

    try:
        file = tomllib.loads(args.key.read_text(encoding="utf-8-sig"))
        if "secret_key" not in file:
            sys.exit(f"{args.key} has a passphrase, which this example cannot open")
        key = Ed25519PrivateKey.from_private_bytes(bytes.fromhex(file["secret_key"]))
        # From the genesis, not from the node: a signature is then good for this ledger alone.
        signer = Signer(ledger_id_of(args.genesis.read_bytes()), file["account"], key)
        with grpc.secure_channel(args.node, grpc.ssl_channel_credentials(args.ca.read_bytes())) as channel:
            buy(Session(channel, signer), int(args.kw * MILLION), int(args.price * MILLION))
    except grpc.RpcError as error:
        sys.exit(f"{args.node}: {error.details()}")
    except OSError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
