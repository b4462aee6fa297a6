"""A stand-in gateway, for replies that the real one does not give on demand."""

import base64
import json
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

Reply = tuple[int, Any]


def refusal(code: int, **more: object) -> Reply:
    return 401, {"status": "error", "receipt": "r", "error": {"code": code, "name": "NAME", "message": "no", **more}}


def success(result: object) -> Reply:
    return 200, {"status": "success", "receipt": "r", "payload": {"result": result}}


def eventually(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        if time.monotonic() > deadline:
            raise AssertionError("the condition never held")
        time.sleep(0.05)


class Scripted:
    """Gives each route's scripted replies in turn, and then its usual one. Status 0 drops the connection."""

    def __init__(self) -> None:
        self.script: dict[str, list[Reply | Callable[[], Reply]]] = defaultdict(list)
        self.seen: list[tuple[str, Any]] = []
        self.life = 3600
        answer = self._answer

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, reply = answer(self.path.rsplit("/", 1)[1], json.loads(body or "null"))
                if status:
                    self.send_response(status)
                    self.send_header("Location", "/elsewhere")
                    self.end_headers()
                    self.wfile.write(json.dumps(reply).encode())

            do_GET = do_POST

            def log_message(self, format: str, *args: Any) -> None:
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def routes(self) -> str:
        return " ".join(route for route, _ in self.seen if route != "challenge")

    def bodies(self, route: str) -> list[Any]:
        return [body for name, body in self.seen if name == route]

    def issue(self, life: int) -> dict[str, str]:
        # Dated 1970, so that only a client which goes by the token's own times finds it fresh.
        claims = base64.urlsafe_b64encode(json.dumps({"iat": 1, "exp": 1 + life}).encode()).decode().rstrip("=")
        return {"status": "attested", "security_token": f"h.{claims}.{len(self.seen)}"}

    def _answer(self, route: str, body: Any) -> Reply:
        self.seen.append((route, body))
        if self.script[route]:
            step = self.script[route].pop(0)
            return step() if callable(step) else step
        if route == "challenge":
            return 200, {"status": "success", "nonce": "ab" * 32}
        if route == "attest":
            return 200, self.issue(self.life)
        return success(self.issue(3600) if route == "renew" else {})
