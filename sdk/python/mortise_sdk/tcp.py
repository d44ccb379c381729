"""Outbound TCP, in place of sockets. Needs the capability `tcp`."""

from . import _host


class Connection:
    """It starts without encryption, and ends with the call."""

    def __init__(self, host: str, port: int) -> None:
        self._handle = _host.call("tcp", "open", object, host, port)

    def start_tls(self, ca_pem: str | None = None) -> None:
        """Switches to TLS and verifies the host's name. `ca_pem` replaces the server's trusted roots."""
        _host.call("tcp", "start_tls", None, self._handle, ca_pem)

    def read(self, limit: int = 65536) -> bytes:
        """Waits for at most `limit` bytes. Nothing means that the other side has closed."""
        return _host.call("tcp", "read", bytes, self._handle, limit)

    def write(self, data: bytes) -> None:
        _host.call("tcp", "write", None, self._handle, data)
