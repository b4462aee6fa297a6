"""HTTP to the gateway. http.client follows no redirect, so evidence goes nowhere else."""

import http.client
import json
import socket
import ssl
import time
from typing import Any
from urllib.parse import urlsplit

from ._errors import SMCPConnectionError, read_refusal

MAX_REPLY_BYTES = 256 << 20


class _UnixConnection(http.client.HTTPConnection):
    def __init__(self, path: str, timeout: float) -> None:
        super().__init__("localhost", timeout=timeout)
        self._path = path

    def connect(self) -> None:
        self.sock = socket.socket(socket.AF_UNIX)
        self.sock.settimeout(self.timeout)
        self.sock.connect(self._path)


class Transport:
    """Each request has a connection of its own, so none is lost to one that went stale."""

    def __init__(self, address: str, tls: ssl.SSLContext | None, timeout: float) -> None:
        url = urlsplit(address)
        self._socket_path = address.removeprefix("unix:") if address.startswith("unix:") else ""
        if not self._socket_path and (url.scheme not in ("http", "https") or not url.hostname or "@" in url.netloc):
            raise ValueError("the gateway's address must be http(s)://host:port or unix:PATH")
        if tls and url.scheme != "https":
            raise ValueError("TLS settings need an https address")
        self._address = address
        self._host = url.hostname or ""
        self._port = url.port or (443 if url.scheme == "https" else 80)
        self._prefix = "" if self._socket_path else url.path.rstrip("/")
        self._tls = (tls or ssl.create_default_context()) if url.scheme == "https" else None
        self._timeout = timeout

    def exchange(self, route: str, body: bytes | None, at_most: float | None = None) -> dict[str, Any]:
        """Posts the body, or gets the route if there is none. A refusal is raised."""
        try:
            status, data = self._round_trip(route, body, min(self._timeout, at_most or self._timeout))
        except (OSError, http.client.HTTPException) as cause:
            raise SMCPConnectionError(f"no answer from the gateway at {self._address}: {cause}") from cause
        try:
            reply = json.loads(data)
        except (ValueError, RecursionError):
            reply = None
        if isinstance(reply, dict) and reply.get("status") == "error":
            raise read_refusal(reply)
        if not isinstance(reply, dict) or not isinstance(reply.get("status"), str) or status != 200:
            raise SMCPConnectionError(
                f"{self._address} answered HTTP {status}, and not in SMCP: "
                "is that the gateway's envelope port, with no path, and https if it has TLS?"
            )
        return reply

    def _connection(self, timeout: float) -> http.client.HTTPConnection:
        if self._socket_path:
            return _UnixConnection(self._socket_path, timeout)
        if self._tls:
            return http.client.HTTPSConnection(self._host, self._port, timeout=timeout, context=self._tls)
        return http.client.HTTPConnection(self._host, self._port, timeout=timeout)

    def _round_trip(self, route: str, body: bytes | None, timeout: float) -> tuple[int, bytearray]:
        deadline = time.monotonic() + timeout
        connection = self._connection(timeout)
        try:
            method = "GET" if body is None else "POST"
            try:
                connection.request(
                    method, f"{self._prefix}/smcp/v1/{route}", body, {"Content-Type": "application/json"}
                )
            except (BrokenPipeError, ConnectionResetError):
                # The gateway refuses a body that is too large without reading it all.
                if connection.sock is None:
                    raise
            sock, data = connection.sock, bytearray()
            sock.settimeout(_time_left(deadline))
            with connection.getresponse() as response:
                while not response.isclosed():
                    sock.settimeout(_time_left(deadline))
                    if not (chunk := response.read1(1 << 16)):
                        break
                    data += chunk
                    if len(data) > MAX_REPLY_BYTES:
                        raise SMCPConnectionError(f"the gateway's reply is longer than {MAX_REPLY_BYTES} bytes")
                return response.status, data
        finally:
            connection.close()


def _time_left(deadline: float) -> float:
    left = deadline - time.monotonic()
    if left <= 0:
        raise TimeoutError("timed out")
    return left
