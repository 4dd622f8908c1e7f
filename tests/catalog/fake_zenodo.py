"""A loopback server that answers as Zenodo does, with faults on request."""

import hashlib
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote

PAGE = b"<!DOCTYPE html>\n<html><body>Down for maintenance</body></html>"


class FakeZenodo(ThreadingHTTPServer):
    """Serves `files`. Each request uses up the first of `record_faults` or `file_faults`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.record_faults, self.file_faults = {}, [], []
        self.fetched = []  # (name, first byte asked for)
        self.is_concept = self.ignores_range = False
        self.checksum = lambda content: f"md5:{hashlib.md5(content).hexdigest()}"
        self.closing = threading.Event()

    def handle_error(self, *_):
        """Clients hang up on the faults."""

    def record(self):
        record_id = 7749555 if self.is_concept else 7749554
        folder = f"{self.url}/api/records/{record_id}/files"
        files = [
            {
                "key": name,
                "size": len(content),
                "checksum": self.checksum(content),
                "links": {"self": f"{folder}/{quote(name, safe='')}/content"},
            }
            for name, content in self.files.items()
        ]
        return json.dumps({"id": record_id, "recid": str(record_id), "files": files}).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        file = re.search(r"/files/(.+)/content", self.path)
        faults = self.server.file_faults if file else self.server.record_faults
        fault = faults.pop(0) if faults else None
        if "python-requests" in self.headers["User-Agent"]:  # as Zenodo has since January 2026
            self.reply(403)
        elif isinstance(fault, int):
            self.reply(fault, headers={"Retry-After": "2"} if fault == 429 else {})
        elif fault == "html":
            self.reply(200, PAGE, {"Content-Type": "text/html"})
        elif fault == "redirect":
            self.reply(302, headers={"Location": f"/moved{self.path}"})
        elif file:
            self.send_file(unquote(file[1]), fault)
        elif self.server.is_concept and not self.path.endswith("/versions/latest"):
            self.reply(404)
        else:
            self.reply(200, self.server.record())

    def send_file(self, name, fault):
        content = self.server.files[name]
        start = int(re.match(r"bytes=(\d+)-", self.headers.get("Range", "bytes=0-"))[1])
        self.server.fetched.append((name, start))
        # Zenodo sends these even with a good reply to a range.
        status, headers = 200, {"Accept-Ranges": "none", "Retry-After": "60"}
        if start and not self.server.ignores_range:
            start += {"early range": -10, "late range": 10}.get(fault, 0)
            headers["Content-Range"] = f"bytes {start}-{len(content) - 1}/{len(content)}"
            status, content = 206, content[start:]
        if fault == "labelled gzip":
            headers["Content-Encoding"] = "gzip"
        content = {"corrupt": content[:-1] + b"?", "long": content * 2}.get(fault, content)
        sent = len(content) // 2 if fault in ("cut", "stall") else None
        self.reply(status, content, headers, sent)
        if fault == "stall":
            self.server.closing.wait()

    def reply(self, status, body=b"", headers=None, sent=None):
        self.send_response(status)
        for name, value in {**(headers or {}), "Content-Length": len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body[:sent])

    def log_message(self, *_):
        pass
