"""Sign in to a mirror."""

from urllib.parse import urlsplit

import requests

from paired._core.errors import InputError, PairedError
from paired._core.http import describe_failure, describe_status, hide_passwords

_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


def check_private(tap_url: str) -> None:
    """Refuse to send a secret where others could read it."""
    parts = urlsplit(tap_url)
    if parts.scheme != "https" and parts.hostname not in _THIS_MACHINE:
        raise InputError(f"Signing in needs an https:// URL, not {hide_passwords(tap_url)}.")


def sign_in(session: requests.Session, tap_url: str, user: str, password: str) -> None:
    """Get the session a cookie, in the way of ESA's archive."""
    url = f"{tap_url.removesuffix('/tap')}/login"
    session.cookies.clear()
    try:
        # A redirect could carry the password to another host.
        reply = session.post(url, {"username": user, "password": password}, allow_redirects=False)
    except requests.RequestException as error:
        fault = describe_failure(error)
    else:
        if reply.status_code == 200 and session.cookies:
            return
        fault = "it gave no session cookie" if reply.status_code == 200 else describe_status(reply)
        if reply.status_code in (401, 403):
            fault += "; check the user name and password"
    finally:
        session.close()
    session.cookies.clear()
    raise PairedError(f"Could not sign in at {hide_passwords(url)}: {fault}.")
