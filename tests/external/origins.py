"""The browser's side of origins.sh."""

import http.server
import shutil
import sys
import threading

from playwright.sync_api import sync_playwright

host, port = sys.argv[1].split(":")
client_port, http_port = int(port), int(port) + 2

# Gives the status, and all of the answer that the page can see.
FETCH = """async ([url, options]) => {
    if (options.body) options.body = new Uint8Array(options.body);
    try {
        const response = await fetch(url, options);
        return [response.status, await response.text()];
    } catch {
        return [0, ""];
    }
}"""


def field(number: int, content: bytes) -> bytes:
    return bytes([number << 3 | 2, len(content)]) + content


def post(message: bytes, kind: str, mode: str) -> dict[str, object]:
    body = list(bytes([0, 0, 0, 0, len(message)]) + message)
    return {"method": "POST", "mode": mode, "headers": {"Content-Type": kind}, "body": body}


DEPOSIT = field(1, field(1, b"stolen") + field(4, field(1, b"alice") + field(2, b"5")))
CALLS = {"LedgerService/Submit": DEPOSIT, "LedgerService/ListAccounts": b"", "ClusterService/Backup": b""}
JSON_DEPOSIT = list(b'{"id": "stolen", "deposit": {"account": "alice", "amount": "5"}}')
# Whether a script element loads would tell a page whether an account exists.
LOADS = """url => new Promise(done => {
    const script = Object.assign(document.createElement("script"), {src: url});
    script.onload = () => done(true);
    script.onerror = () => done(false);
    document.head.append(script);
})"""


def post_json(kind: str, mode: str) -> dict[str, object]:
    return {"method": "POST", "mode": mode, "headers": {"Content-Type": kind}, "body": JSON_DEPOSIT}


class BlankPage(http.server.BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


site = http.server.ThreadingHTTPServer((host, 0), BlankPage)
threading.Thread(target=site.serve_forever, daemon=True).start()

with sync_playwright() as playwright:
    flags = ["--no-proxy-server", f"--host-resolver-rules=MAP other.example {host}"]
    page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page()
    seen = []

    page.goto(f"http://other.example:{site.server_port}/")
    for mode in "cors", "no-cors":
        for path in "", "metrics", "account?name=alice", "statement.csv?name=alice":
            seen.append(page.evaluate(FETCH, [f"http://{host}:{http_port}/{path}", {"mode": mode}]))
        api = f"http://{host}:{client_port}/v1"
        for path in "accounts/alice", "feed":
            seen.append(page.evaluate(FETCH, [f"{api}/{path}", {"mode": mode}]))
        for kind in "text/plain", "application/json":
            seen.append(page.evaluate(FETCH, [f"{api}/updates", post_json(kind, mode)]))
        assert not page.evaluate(LOADS, f"{api}/accounts/alice")
        for call, message in CALLS.items():
            for kind in "text/plain", "application/grpc":
                url = f"http://{host}:{client_port}/lockstep.v1.{call}"
                seen.append(page.evaluate(FETCH, [url, post(message, kind, mode)]))

    # After DNS rebinding, the site's script runs in the origin of the node's port.
    page.goto(f"http://other.example:{http_port}/healthz")
    rebound = [page.evaluate(FETCH, [path, {}]) for path in ("/", "/metrics", "/account?name=alice")]
    page.goto(f"http://other.example:{client_port}/lockstep.")
    rebound.append(page.evaluate(FETCH, ["/v1/accounts/alice", {}]))
    rebound.append(page.evaluate(FETCH, ["/v1/updates", post_json("application/json", "cors")]))
    for call, message in CALLS.items():
        rebound.append(page.evaluate(FETCH, [f"/lockstep.v1.{call}", post(message, "application/grpc", "cors")]))

    assert all(answer == [0, ""] for answer in seen), seen
    assert all(status == 403 for status, _ in rebound), rebound
