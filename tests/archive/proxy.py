"""A loopback server that stands in front of a TAP service, and misbehaves as it is told."""

import io
import re
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from email.parser import BytesParser
from email.policy import HTTP
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

import requests
from astropy.io import votable

MAINTENANCE_PAGE = b"<!DOCTYPE html><html><body><h1>Down for maintenance</h1></body></html>"
_ANSWERS = {}


@dataclass(frozen=True)
class Request:
    path: str
    headers: dict
    form: dict
    files: dict
    method: str = "POST"

    @property
    def query(self):
        return self.form.get("QUERY", "")

    @property
    def is_lookup(self):
        """Whether it asks for stars, and not for columns, a count or classes of variables."""
        return not re.search(r"^SELECT (TOP 1 \*|COUNT)|vari_summary", self.query)

    @property
    def uploaded_rows(self):
        return sum(content.count(b"<TR>") for content in self.files.values())

    @property
    def plain_query(self):
        """The query without the random ending of its upload's name."""
        return re.sub(r"TAP_UPLOAD\.targets_\w+", "TAP_UPLOAD.targets", self.query)

    def having(self, **form):
        return replace(self, form={**self.form, **form})


@dataclass(frozen=True)
class Reply:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    sent: int | None = None  # hang up after this many bytes of the body
    pause: float = 0.0  # seconds before each byte


def error_reply(text, status=400, **headers):
    body = (
        '<VOTABLE version="1.4"><RESOURCE type="results">'
        f'<INFO name="QUERY_STATUS" value="ERROR">{text}</INFO></RESOURCE></VOTABLE>'
    )
    return Reply(body.encode(), status, headers)


def rewritten(reply, change, serialization="binary2"):
    """The reply after `change` has been at its ``TableElement``."""
    document = votable.parse(io.BytesIO(reply.body), verify="ignore")
    change(document.get_first_table())
    votable.writeto(document, body := io.BytesIO(), serialization)
    return replace(reply, body=body.getvalue())


class Clock:
    """Stands in for the module ``time``: a sleep moves it on, and takes no time."""

    def __init__(self):
        self.slept = 0.0

    def sleep(self, seconds):
        self.slept += seconds

    def monotonic(self):
        return time.monotonic() + self.slept


class Proxy:
    """Set `behave` to a function from a `Request` to a `Reply`, or to None to hang up."""

    def __init__(self, upstream=None):
        self.upstream = upstream
        self.behave = self.forward
        self.requests = []
        self.closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.proxy = self
        self.url = f"http://127.0.0.1:{self._server.server_port}/tap"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()

    @property
    def lookups(self):
        return [request for request in self.requests if request.is_lookup]

    def forward(self, request):
        if (rest := request.path.partition("/async")[1:]) != ("", ""):
            return self._pass_on(request, "".join(rest))
        return self.answer(request)

    def answer(self, request):
        """The real server's reply to a query. It is asked each once in a process."""
        question = (request.plain_query, request.form.get("MAXREC"), *request.files.values())
        if not (reply := _ANSWERS.get(question)):
            reply = self._pass_on(request, "/sync")
            if reply.status == 200:
                _ANSWERS[question] = reply
        return reply

    def _pass_on(self, request, path):
        sent = {"data": request.form, "files": request.files, "allow_redirects": False}
        reply = requests.request(request.method, self.upstream + path, **sent)
        headers = {"Location": reply.headers["Location"]} if reply.is_redirect else {}
        return Reply(reply.content, reply.status_code, headers)

    def stall(self, _request):
        self.closing.wait()

    def limit_rows(self, most, *, says_so=True):
        def behave(request):
            reply = self.forward(request.having(MAXREC=most))
            return reply if says_so else replace(reply, body=reply.body.replace(b"OVERFLOW", b"OK"))

        self.behave = behave

    def misbehave(self, fault, when):
        """Answer with `fault`, a reply or a function, the requests that `when` picks."""
        usual = self.behave
        act = fault if callable(fault) else lambda _: fault
        self.behave = lambda request: (act if when(request) else usual)(request)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        proxy, request = self.server.proxy, self._read()
        proxy.requests.append(request)
        if (reply := proxy.behave(request)) is None:
            return
        with suppress(ConnectionError):
            self.send_response(reply.status)
            for header in {"Content-Length": len(reply.body), **reply.headers}.items():
                self.send_header(header[0], str(header[1]))
            self.end_headers()
            body = reply.body[: reply.sent]
            while reply.pause and body and not proxy.closing.wait(reply.pause):
                self.wfile.write(body[:1])
                body = body[1:]
            self.wfile.write(body)

    do_GET = do_DELETE = do_POST

    def _read(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        kind, form, files = self.headers.get("Content-Type", ""), {}, {}
        if kind.startswith("multipart"):
            message = BytesParser(policy=HTTP).parsebytes(
                f"Content-Type: {kind}\r\n\r\n".encode() + body
            )
            for part in message.iter_parts():
                name = part.get_param("name", header="content-disposition")
                content = part.get_payload(decode=True)
                if part.get_filename():
                    files[name] = content
                else:
                    form[name] = content.decode()
        else:
            form = dict(parse_qsl(body.decode()))
        return Request(self.path, dict(self.headers), form, files, self.command)

    def log_message(self, *_):
        pass
