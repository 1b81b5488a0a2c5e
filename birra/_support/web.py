"""Getting one small file over HTTP, from a service that may have a bad moment."""

import logging
import time
from http import HTTPStatus
from http.client import RemoteDisconnected
from typing import NamedTuple

import requests
import urllib3

from birra._support.files import reason

_log = logging.getLogger(__name__)

_TIMEOUT_S = 60
_RETRY_WAITS_S = (1.0, 2.0, 4.0, 8.0)
_NOT_NOW = (HTTPStatus.NO_CONTENT, HTTPStatus.TOO_MANY_REQUESTS)
# A server that overstates its length must hang up, or the wait for the rest would end only with the timeout.
_HEADERS = {"Connection": "close", "Accept-Encoding": "identity"}


class Reply(NamedTuple):
    body: bytes
    missing_bytes: int  # by which it falls short of its Content-Length


class WebError(Exception):
    """No reply worth looking at. The message is the cause."""

    def __init__(self, cause: str, status: int | None = None, *, passing: bool = False) -> None:
        super().__init__(cause)
        self.status, self.passing = status, passing


def get(url: str) -> Reply:
    """Ask again, after longer and longer waits, while the reply is empty or the server in trouble."""
    for wait_s in _RETRY_WAITS_S:
        try:
            return _get_once(url)
        except WebError as error:
            if not error.passing:
                raise
            _log.info("Trying again in %g s, as %s.", wait_s, error)
            time.sleep(wait_s)
    return _get_once(url)


def _get_once(url: str) -> Reply:
    try:
        with requests.get(url, headers=_HEADERS, timeout=_TIMEOUT_S, stream=True) as response:
            if (status := response.status_code) != HTTPStatus.OK:
                busy = status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _NOT_NOW
                raise WebError(f"the server answered {status} {response.reason}", status, passing=busy)
            response.raw.enforce_content_length = False  # The caller judges a short body.
            reply = Reply(response.content, response.raw.length_remaining or 0)
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        cause: BaseException = error
        while deeper := cause.__cause__ or cause.__context__:  # The outer errors only repeat the address.
            cause = deeper
        raise WebError(reason(cause)[:200], passing=isinstance(cause, RemoteDisconnected)) from None
    if not reply.body.strip():
        raise WebError("the reply was empty", passing=True)
    return reply
