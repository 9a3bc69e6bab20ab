"""The options that every ZMQ socket of ours shares."""

import zmq

from rtspindle.config.addresses import ZmqAddress

_KEEPALIVE_S = 2
_KEEPALIVE_PROBES = 3


def new_socket(context: zmq.Context, kind: int, address: ZmqAddress) -> zmq.Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = ":" in address.host
    # A subscriber sends nothing, so without these it would never notice that the other machine restarted.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = _KEEPALIVE_S
    socket.tcp_keepalive_intvl = _KEEPALIVE_S
    socket.tcp_keepalive_cnt = _KEEPALIVE_PROBES
    return socket
