"""Opens an account over TLS with no generated code: the replica describes its own API.

    pip install grpcio grpcio-reflection
    python reflect.py HOST:PORT bank/clients/NAME

The client needs the role write, and may have a token or a certificate.
"""

import sys
from pathlib import Path

import grpc
from google.protobuf import descriptor_pool, json_format, message_factory
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)


def credentials(folder: Path) -> grpc.ChannelCredentials:
    ca = (folder / "ca.pem").read_bytes()
    if (folder / "token").exists():
        token = grpc.access_token_call_credentials((folder / "token").read_text().strip())
        return grpc.composite_channel_credentials(grpc.ssl_channel_credentials(ca), token)
    key, cert = (folder / "client.key").read_bytes(), (folder / "client.pem").read_bytes()
    return grpc.ssl_channel_credentials(ca, key, cert)


def main(endpoint: str, folder: Path) -> None:
    with grpc.secure_channel(endpoint, credentials(folder)) as channel:
        api = ProtoReflectionDescriptorDatabase(channel)
        service = next(name for name in api.get_services() if name.endswith(".LedgerService"))
        method = descriptor_pool.DescriptorPool(api).FindServiceByName(service).methods_by_name["Submit"]
        request = message_factory.GetMessageClass(method.input_type)()
        response = message_factory.GetMessageClass(method.output_type)()

        update = {"id": f"open-{folder.name}", "open": {"account": folder.name, "currency": "USD"}}
        json_format.ParseDict({"update": update}, request)
        submit: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(f"/{service}/Submit")
        response.ParseFromString(submit(request.SerializeToString(), timeout=5))
        print(json_format.MessageToDict(response)["receipt"]["outcome"])


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
