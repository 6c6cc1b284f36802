"""A static file server on loopback that can be slow, flaky or wrong."""

import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class FileServer(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, data):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.data, self.url = data, f"http://127.0.0.1:{self.server_port}/model.svo"
        self.delay, self.faults, self.honours_ranges = 0.0, iter(()), True
        self.sent = self.requests = self.in_flight = self.most_in_flight = 0
        self.lock = threading.Lock()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """Clients hang up on purpose."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server = self.server
        with server.lock:
            fault = next(server.faults, None)
            server.requests, server.in_flight = server.requests + 1, server.in_flight + 1
            server.most_in_flight = max(server.most_in_flight, server.in_flight)
        time.sleep(server.delay)
        with server.lock:
            server.in_flight -= 1
        self.close_connection = fault in ("drop", "cut")
        if isinstance(fault, int) or self.path != "/model.svo":
            self.send_error(fault or 404)
        elif fault != "drop":
            self._send(cut=fault == "cut")

    def _send(self, cut):
        data = body = self.server.data
        self.send_response(206 if self.server.honours_ranges else 200)
        if self.server.honours_ranges:
            start, last = map(
                int, re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"]).groups()
            )
            body = data[start : last + 1]
            self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{len(data)}")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        with self.server.lock:
            self.server.sent += len(body)
        self.wfile.write(body[: len(body) // 2] if cut else body)

    def log_message(self, *_):
        pass
