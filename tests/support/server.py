"""A loopback HTTP server that can misbehave."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Server(ThreadingHTTPServer):
    """Serves `files`. Each request takes the next of `faults`, if any is left."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files, self.faults, self.ranges = {}, [], []
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def url(self, name):
        return f"http://127.0.0.1:{self.server_port}/{name}"

    def add(self, name, content):
        self.files[f"/{name}"] = content
        return self.url(name)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        fault = self.server.faults.pop(0) if self.server.faults else None
        self.server.ranges.append(self.headers["Range"])
        if isinstance(fault, int) or self.path not in self.server.files:
            return self.send_error(fault or 404)
        content = self.server.files[self.path]
        tag, start = f'"{hash(content)}"', 0
        if (
            self.headers["Range"]
            and fault != "no range"
            and self.headers["If-Range"] in (None, tag)
        ):
            start = int(self.headers["Range"].removeprefix("bytes=").rstrip("-"))
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        self.send_header("Content-Length", str(len(content) - start))
        self.send_header("ETag", tag)
        self.end_headers()
        self.wfile.write(content[start : start + 1000 if fault in ("cut", "stall") else None])
        if fault == "stall":
            self.server.closing.wait(30)
        return None

    def do_HEAD(self):
        self.send_error(self.server.faults.pop(0) if self.server.faults else 404)

    def log_message(self, *_):
        pass
