"""An SMTP server that demands TLS and a password, and prints each message.

Usage: smtp_server.py starttls|tls PORT PASSWORD
"""

import email
import email.policy
import ssl
import sys
import threading

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

security, port, password = sys.argv[1:]


class Printer:
    async def handle_DATA(self, _server, _session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        print(envelope.rcpt_tos, message["Subject"], message.get_content(), flush=True)
        return "250 OK"


def authenticate(_server, _session, _envelope, _mechanism, login):
    return AuthResult(success=login.password == password.encode(), handled=False)


context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
context.load_cert_chain("server.pem")
if security == "tls":
    # aiosmtpd counts only STARTTLS as TLS.
    options = {"ssl_context": context, "auth_require_tls": False}
else:
    options = {"tls_context": context, "require_starttls": True}
Controller(
    Printer(),
    hostname="127.0.0.1",
    port=int(port),
    server_hostname="localhost",
    ready_timeout=60,
    authenticator=authenticate,
    auth_required=True,
    **options,
).start()
print("ready", flush=True)
threading.Event().wait()
