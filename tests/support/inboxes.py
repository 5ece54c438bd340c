"""Real SMTP and HTTP servers on loopback that keep what they are sent."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.needs import free_port


class Mailbox:
    def __init__(self, password):
        self.port, self.mails, self._password = free_port(), [], password
        self.url = f"mailto://127.0.0.1:{self.port}?user=agent&pass={password}&from=agent@works.test&to=duty@works.test"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("gone@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def _log_in(self, server, session, envelope, mechanism, given):
        return AuthResult(success=given.password.decode() == self._password, handled=False)

    def __enter__(self):
        options = {"authenticator": self._log_in, "auth_require_tls": False, "server_hostname": "works.test"}
        self._server = Controller(self, "127.0.0.1", self.port, ready_timeout=60, **options)
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()


class Webhook(ThreadingHTTPServer):
    """It answers with `status`, or never if that is None. `taken` holds what it answered with 200."""

    def __init__(self, token):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"json://127.0.0.1:{self.server_port}/hook/{token}?rto=600"
        self.status, self.tried, self.taken = 200, [], []
        self.stopped, self.refuses = threading.Event(), lambda body: False

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.stopped.set()
        self.shutdown()
        self.server_close()

    @property
    def ids(self):
        return [body["message"].split()[-1] for body in self.taken]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server.status
        self.server.tried.append(body)
        status = self.server.refuses(body) or status
        if status is None:
            self.server.stopped.wait()
            return
        if status == 200:
            self.server.taken.append(body)
        answer = json.dumps({"ok": status == 200, "path": self.path}).encode()  # Errors often quote the URL.
        self.send_response(status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    def log_message(self, *_):
        pass
