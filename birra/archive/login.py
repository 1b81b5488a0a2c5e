"""The user's Earthdata login, and who may be given it."""

import base64
import io
import netrc
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from birra._support.errors import BirraError, refuse
from birra._support.files import reason
from birra._support.text import decode
from birra._support.user_paths import user_path

# No setting changes these, so neither a catalogue nor a redirect can send the login elsewhere.
LOGIN_HOST = "urs.earthdata.nasa.gov"
DATA_DOMAINS = ("gesdisc.earthdata.nasa.gov", "gesdisc.eosdis.nasa.gov")

_TOKEN = "EARTHDATA_TOKEN"
_APPLICATION = "NASA GESDISC DATA ARCHIVE"


def host_of(url: str) -> str:
    """All that a message may show of an address: the rest can hold a signature or a password."""
    return urlsplit(url).hostname or ""


def is_earthdata(url: str) -> bool:
    """Whether it is one of Earthdata's hosts, over HTTPS."""
    host = host_of(url)
    ours = host == LOGIN_HOST or any(f".{host}".endswith(f".{domain}") for domain in DATA_DOMAINS)
    return ours and urlsplit(url).scheme == "https"


@dataclass(frozen=True)
class Login:
    source: str  # the variable or the file that it is from
    _header: str = field(repr=False)

    def authorization(self, url: str) -> str | None:
        """The header for a request, if it is to have one. A password is for the login host alone."""
        allowed = is_earthdata(url) and (self.source == _TOKEN or host_of(url) == LOGIN_HOST)
        return self._header if allowed else None


def find_login() -> Login | None:
    """The token if there is one, or else the password."""
    if token := os.environ.get(_TOKEN, "").strip().removeprefix("Bearer "):
        if not re.fullmatch(r"[!-~]+", token):
            cause = "this is no token, as it has spaces, line breaks or special characters"
            raise refuse(_TOKEN, cause, f"Copy it again from https://{LOGIN_HOST}")
        return Login(_TOKEN, f"Bearer {token}")
    names = [os.environ["NETRC"]] if os.environ.get("NETRC") else ["~/.netrc", "~/_netrc"]
    return next(filter(None, (_from_netrc(user_path(name)) for name in names)), None)


class _Netrc(netrc.netrc):
    """Python's parser, given text that is already decoded: its public interface takes only a file's name."""

    def __init__(self, text: str) -> None:
        self.hosts = {}
        self.macros = {}
        # Python drops every backslash. Here one is an escape only before another, a quotation mark or a space.
        escaped = re.sub(r'(\\[\\" ])|\\', lambda match: match[1] or "\\\\", text)
        self._parse("netrc", io.StringIO(escaped), False)  # type: ignore[attr-defined]


def _from_netrc(path: Path) -> Login | None:
    try:
        # Not `read_text`, as this may be a pipe from a password manager.
        text = decode(path, path.read_bytes(), numbers_only=True)
        entry = _Netrc(text).hosts.get(LOGIN_HOST)  # A `default` entry is some other service's password.
    except FileNotFoundError:
        return None
    except OSError as error:
        raise refuse(path, f"cannot be read ({reason(error)})", f"Check its permissions, or set {_TOKEN}") from None
    except netrc.NetrcParseError:  # Its message quotes the file.
        cure = "Write each entry as: machine HOST login NAME password PASSWORD, with a password with spaces in quotes"
        raise refuse(path, "this is not a valid netrc file", cure) from None
    if not entry:
        return None
    user, _, password = entry
    if "\ufffd" in user + password:
        raise refuse(path, f"the entry for {LOGIN_HOST} is in a legacy code page", "Save the file as UTF-8")
    return Login(str(path), f"Basic {base64.b64encode(f'{user}:{password}'.encode()).decode()}")


def no_login() -> BirraError:
    cure = (
        f"Register at https://{LOGIN_HOST}. Then set {_TOKEN} to a token from there, or put "
        f"'machine {LOGIN_HOST} login NAME password PASSWORD' into {os.environ.get('NETRC') or '~/.netrc'}"
    )
    return refuse(_TOKEN, "downloads need an Earthdata login, and none was found here or in a netrc file", cure)


def refused(login: Login | None, url: str, answer: str) -> BirraError:
    """For a host that answered with anything else than the file because of the login."""
    host = host_of(url)
    if not is_earthdata(url):
        cure = "birra gives the login only to Earthdata's own hosts, over HTTPS: check BIRRA_CMR_URL and any proxy"
        return refuse(host, f"it seems to want a login, as it answered {answer}", cure)
    if login is None:
        return no_login()
    renew = "make a new token if this one has expired" if login.source == _TOKEN else "check the name and password"
    cure = f"At https://{LOGIN_HOST}, {renew}, and approve the application {_APPLICATION} and its licence (EULA)"
    return refuse(login.source, f"Earthdata did not accept this login: {host} answered {answer}", cure)
