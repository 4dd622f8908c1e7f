"""Who this process is at each mirror."""

import base64
import getpass
import os
import re
from urllib.parse import unquote, urlsplit

from paired._archive.mirrors import Account, Mirror, choose_mirror, without_password
from paired._core.errors import InputError, PairedError, warn
from paired._core.settings import conf

_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")

# By the service's URL. Settings and jobs are printed and pickled, so they never hold one.
_accounts: dict[str, Account] = {}


def account_at(mirror: Mirror) -> Account | None:
    """The account with which this process is signed in to a mirror."""
    return _accounts.get(without_password(mirror.url))


def sign_in(
    tap_url: str | None,
    user: str | None = None,
    password: str | None = None,
    token: str | None = None,
) -> str:
    """Sign this process in to one service, and give its URL.

    What is not given is taken from that mirror's own environment variables, or else asked for.
    """
    from paired._archive.session import post_password

    mirror = choose_mirror(tap_url)
    url, parts = without_password(mirror.url), urlsplit(mirror.url)
    if parts.scheme != "https" and parts.hostname not in _THIS_MACHINE:
        raise InputError(f"Signing in needs an https:// URL, not {url}.")

    def stored(what: str) -> str | None:
        return os.environ.get(f"{mirror.variables}_{what}") if mirror.variables else None

    if token is None and not mirror.takes_password and (password or not mirror.variables):
        raise InputError(f"{url} takes no password. ESA's archive does, and AIP's takes a token.")
    try:
        if token is None and mirror.takes_password:
            user = user or stored("USER") or input(f"User at {parts.hostname}: ")
            password = password or stored("PASSWORD") or getpass.getpass(f"Password for {user}: ")
            _accounts[url] = post_password(mirror.url, user, password)
            _sign_in_to_datalink(mirror, user, password)
            return mirror.url
        if token is None:
            token = stored("TOKEN") or getpass.getpass(f"API token for {parts.hostname}: ")
    except EOFError:
        raise InputError(
            "There is no terminal at which to ask who you are. Set PAIRED_ESA_USER and "
            "PAIRED_ESA_PASSWORD for ESA's archive, or PAIRED_AIP_TOKEN for AIP's."
        ) from None
    if not (token.strip().isascii() and token.strip().isprintable()):
        raise InputError("The token has characters that no token has. Copy it again.")
    _accounts[url] = Account(headers={"Authorization": f"Token {token.strip()}"})
    return mirror.url


def _has_datalink(mirror: Mirror) -> bool:
    """Whether DataLink is at the mirror's own host, to which alone its password may go."""
    ours, its = urlsplit(mirror.url), urlsplit(str(conf.datalink_url).strip())
    return (ours.scheme, ours.hostname) == (its.scheme, its.hostname)


def _sign_in_to_datalink(mirror: Mirror, user: str, password: str) -> None:
    """It has a session of its own, and the password is not kept for later."""
    from paired._archive.session import post_password

    if _has_datalink(mirror):
        url = str(conf.datalink_url).strip()
        try:
            _accounts[without_password(url)] = post_password(
                url.rstrip("/").removesuffix("/data"), user, password
            )
        except PairedError as error:
            warn(f"{error} DR4's epochs will be fetched without an account.")


def datalink_account() -> Account | None:
    """The account with which this process is signed in to DataLink."""
    return _accounts.get(without_password(str(conf.datalink_url).strip()))


def sign_out(tap_url: str | None) -> None:
    """Forget this process's account at one service, and at its DataLink."""
    if _has_datalink(choose_mirror(tap_url)):
        _accounts.pop(without_password(str(conf.datalink_url).strip()), None)
    _accounts.pop(without_password(choose_mirror(tap_url).url), None)


def set_password_aside(tap_url: str) -> str:
    """A URL without its ``user:password@``, which becomes the account at that service."""
    if not (found := re.search(r"://([^/:]*):?([^/]*)@", tap_url)):
        return tap_url
    url = without_password(choose_mirror(tap_url).url)
    secret = base64.b64encode(":".join(map(unquote, found.groups())).encode()).decode()
    _accounts[url] = Account(headers={"Authorization": f"Basic {secret}"})
    return url
