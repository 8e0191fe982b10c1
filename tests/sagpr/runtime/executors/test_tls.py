"""These bite where Python has OpenSSL 3.4 or later, as conda's has."""

import contextlib
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import distributed
import pytest

from sagpr.runtime.executors import tls


def connected(security):
    near, far = socket.socketpair()
    client, server = security.get_connection_args("client"), security.get_listen_args("scheduler")
    with ThreadPoolExecutor(1) as thread:
        accepted = thread.submit(server["ssl_context"].wrap_socket, far, server_side=True)
        ends = client["ssl_context"].wrap_socket(near), accepted.result()
    # Each end reads all that the handshake left, so that closing it is an end of file and not a reset.
    for sender, receiver in ends, ends[::-1]:
        sender.send(b"x")
        receiver.recv(1)
    return ends


@pytest.mark.parametrize("use", [lambda lost: lost.recv(1), lambda lost: lost.send(b"x")], ids=["read", "write"])
def test_a_lost_connection_leaves_the_others_of_its_thread_whole(use):
    tls.dask_setup()
    security = distributed.Security.temporary()
    (gone, lost), (peer, healthy) = connected(security), connected(security)
    with lost, peer, healthy:
        assert isinstance(lost, tls.IsolatedSocket)
        gone.close()
        with contextlib.suppress(OSError):  # An older OpenSSL reads an end of file instead.
            assert not use(lost)
        healthy.setblocking(False)
        with pytest.raises(ssl.SSLWantReadError):
            healthy.recv(1)
        peer.send(b"x")
        assert healthy.recv(1) == b"x"
