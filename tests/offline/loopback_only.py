"""Refuse every connection and name look-up that would leave this machine."""

import ipaddress
import os
import sys


class BeyondLoopback(RuntimeError):
    """Not an OSError, so that no retry loop mistakes it for a passing fault."""


def is_loopback(host):
    host = host.decode() if isinstance(host, bytes) else host
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def refuse_beyond_loopback(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host and not is_loopback(host):
        raise BeyondLoopback(f"tests may reach loopback only, not {host}")


def install():
    # A proxy on loopback would carry a request past the guard.
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            del os.environ[name]
    sys.addaudithook(refuse_beyond_loopback)
