"""Keep one lost TLS connection from breaking the others. Dask loads this module into each worker and nanny.

OpenSSL keeps one queue of errors for each thread, and from 3.4 on it puts a broken pipe there. Python leaves that in
the queue, and raises it again on each healthy connection of the thread that has to wait for data (CPython's gh-148594).
"""

import contextlib
import ssl
from collections.abc import Iterator
from typing import Any

import dask.config


@contextlib.contextmanager
def _leaving_no_error() -> Iterator[None]:
    try:
        yield
    except ssl.SSLError:
        raise
    except OSError:
        # No function empties the queue, but Python does so whenever it raises an SSLError.
        with contextlib.suppress(ssl.SSLError):
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no such cipher")
        raise


class TidySocket(ssl.SSLSocket):
    """A socket whose failures are its own."""

    def do_handshake(self, *given: Any, **named: Any) -> None:
        with _leaving_no_error():
            super().do_handshake(*given, **named)

    def read(self, *given: Any, **named: Any) -> bytes:
        with _leaving_no_error():
            return super().read(*given, **named)

    def send(self, *given: Any, **named: Any) -> int:
        with _leaving_no_error():
            return super().send(*given, **named)


def dask_setup(server: object = None) -> None:
    """Use such sockets in this process from now on. Dask makes its own contexts, so none can be handed to it."""
    if ssl.SSLContext.sslsocket_class is ssl.SSLSocket:
        ssl.SSLContext.sslsocket_class = TidySocket


def preloads(role: str) -> list[str]:
    """What a `worker` or a `nanny` is to load: the user's own choices, which any other would displace, and this."""
    return [*dask.config.get(f"distributed.{role}.preload"), __name__]
