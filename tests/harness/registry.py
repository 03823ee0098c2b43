"""The three routes of a Schema Registry that the product reads."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class Registry(ThreadingHTTPServer):
    """`outage` is an HTTP status to answer everything with."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.routes, self.logins, self.outage, self.refused = {}, set(), None, 0
        self._ids = 0

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,)).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def register(self, subject, schema, kind=None, references=()):
        """Returns the prefix of its values. `references` are pairs of a name and a subject."""
        self._ids += 1
        body = {"schema": schema if isinstance(schema, str) else json.dumps(schema)}
        body |= {"schemaType": kind} if kind else {}
        body["references"] = [{"name": n, "subject": s, "version": 1} for n, s in references]
        self.routes.setdefault(f"/subjects/{subject}/versions/1", body)
        self.routes[f"/subjects/{subject}/versions/latest"] = body
        self.routes[f"/schemas/ids/{self._ids}"] = body
        return b"\0" + self._ids.to_bytes(4)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry = self.server
        registry.logins.add(self.headers["Authorization"])
        if registry.outage:
            registry.refused += 1
            status, body = registry.outage, "a proxy's page"
        elif found := registry.routes.get(unquote(self.path)):
            status, body = 200, found
        else:
            status, body = 404, {"error_code": 40403}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass
