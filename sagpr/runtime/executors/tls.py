"""Keep one lost TLS connection from breaking the others. Dask loads this module into each worker and nanny.

OpenSSL keeps one queue of errors for each thread, and from 3.4 on it puts a broken pipe there. Python leaves that in
the queue, and raises it again on each healthy connection of the thread that has to wait for data (CPython's gh-148594).
"""

import contextlib
import ssl
from collections.abc import Iterator

import dask.config


@contextlib.contextmanager
def _clearing_error_queue() -> Iterator[None]:
    try:
        yield
    except ssl.SSLError:
        raise
    except OSError:
        # No function empties the queue, but Python does so whenever it raises an SSLError.
        with contextlib.suppress(ssl.SSLError):
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no such cipher")
        raise


class IsolatedSocket(ssl.SSLSocket):
    """A TLS socket that clears OpenSSL's error queue after a failure, so that other connections do not see it."""

    do_handshake = _clearing_error_queue()(ssl.SSLSocket.do_handshake)
    read = _clearing_error_queue()(ssl.SSLSocket.read)
    send = _clearing_error_queue()(ssl.SSLSocket.send)


def dask_setup(server: object = None) -> None:
    """Make every later TLS socket of this process an `IsolatedSocket`, since Dask takes no SSL context of ours."""
    if ssl.SSLContext.sslsocket_class is ssl.SSLSocket:
        ssl.SSLContext.sslsocket_class = IsolatedSocket


def preloads(role: str) -> list[str]:
    """The modules that a Dask `worker` or `nanny` preloads: the user's, which ours would displace, and this one."""
    return [*dask.config.get(f"distributed.{role}.preload"), __name__]
