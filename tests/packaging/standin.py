"""Just enough of the token service and Graph, over TLS on loopback, to give a packaged rollwatch one domain.

Usage: standin.py DIRECTORY

It reads `tls.crt` and `tls.key` in DIRECTORY, and writes the port it listens on to `port` there. Each request reads
`secret` (the one secret or assertion it accepts) and `issuer` (the domain's issuerUri), so a test can change them.
"""

import json
import ssl
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

DIRECTORY = Path(sys.argv[1])
DOMAIN = "contoso.test"
TOKEN = "stand-in-token"


def read(name: str) -> str:
    return (DIRECTORY / name).read_text().strip()


def graph(path: str) -> tuple[int, Any]:
    if path == "/domains":
        return 200, {"value": [{"id": DOMAIN, "authenticationType": "Federated", "isRoot": True, "isVerified": True}]}
    if path == f"/domains/{DOMAIN}/federationConfiguration":
        settings = {
            "id": "33333333-3333-3333-3333-333333333333",
            "issuerUri": read("issuer"),
            # A path of no known IdP, so that no metadata is fetched.
            "passiveSignInUri": "https://localhost/sign-in",
            "preferredAuthenticationProtocol": "saml",
            "federatedIdpMfaBehavior": "rejectMfaByFederatedIdp",
            "signingCertificate": "".join(read("tls.crt").splitlines()[1:-1]),
        }
        return 200, {"value": [settings]}
    return 404, {"error": {"code": "Request_ResourceNotFound"}}


def batch_item(request: dict[str, str]) -> dict[str, Any]:
    status, body = graph(request["url"])
    return {"id": request["id"], "status": status, "body": body}


class Handler(BaseHTTPRequestHandler):
    def answer(self, body: str) -> tuple[int, Any]:
        if self.path.endswith("/oauth2/v2.0/token"):
            form = parse_qs(body)
            if form.get("client_secret", form.get("client_assertion")) != [read("secret")]:
                return 401, {"error": "invalid_client", "error_codes": [7000215]}
            return 200, {"token_type": "Bearer", "expires_in": 3599, "access_token": TOKEN}
        if self.headers["Authorization"] != f"Bearer {TOKEN}":
            return 401, {"error": {"code": "InvalidAuthenticationToken"}}
        if self.path == "/v1.0/$batch":
            return 200, {"responses": [batch_item(request) for request in json.loads(body)["requests"]]}
        return graph(self.path.removeprefix("/v1.0"))

    def do_GET(self) -> None:
        status, reply = self.answer(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode())
        data = json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        pass


def main() -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(DIRECTORY / "tls.crt", DIRECTORY / "tls.key")
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    (DIRECTORY / "port.new").write_text(str(server.server_port))
    (DIRECTORY / "port.new").rename(DIRECTORY / "port")
    server.serve_forever()


if __name__ == "__main__":
    main()
