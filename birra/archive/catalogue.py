"""Searching NASA's Common Metadata Repository (CMR).

python-cmr words the queries. Its own `get` has no timeout and lets requests send a password from .netrc, so the pages
are asked for here, through a session that has no login.
"""

import functools
import logging
import os
import re
from collections.abc import Sequence
from http import HTTPStatus
from typing import NamedTuple

from cmr import CMR_OPS, GranuleQuery

from birra._support import web
from birra._support.errors import refuse
from birra.archive.extent import Box, Interval
from birra.archive.login import host_of
from birra.archive.record import Record
from birra.archive.session import Session

_log = logging.getLogger(__name__)

_VARIABLE = "BIRRA_CMR_URL"
_ADDRESS = re.compile(r"https?://([\w.-]+|\[::1\])(:\d+)?(/[\w./~%-]*)?", re.ASCII)
_PAGE_SIZE = 500
_NAMES_PER_QUERY = 50  # They all go into the address.


class _Page(NamedTuple):
    records: list[Record]
    hits: int | None  # of the whole query
    search_after: str | None  # asks for the next page


class Catalogue:
    def __init__(self, session: Session, provider: str) -> None:
        self._session, self._provider = session, provider
        self._address = os.environ.get(_VARIABLE, "").strip() or CMR_OPS
        if not _ADDRESS.fullmatch(self._address):
            raise refuse(_VARIABLE, "this is not a plain web address", f"Give one like {CMR_OPS}, or unset it")

    def within(self, short_name: str, version: str, period: Interval, box: Box | None) -> list[Record]:
        """The files that overlap a period and a box."""
        query = self._query(short_name, version).temporal(*period)
        return self._records(query.bounding_box(*box) if box else query, version)

    def named(self, short_name: str, version: str, patterns: Sequence[str]) -> list[Record]:
        records = []
        for first in range(0, len(patterns), _NAMES_PER_QUERY):
            query = self._query(short_name, version).readable_granule_name(
                list(patterns[first : first + _NAMES_PER_QUERY])
            )
            records += self._records(query, version)
        return records

    def _query(self, short_name: str, version: str) -> GranuleQuery:
        query = GranuleQuery(mode=f"{self._address.rstrip('/')}/").format("umm_json")
        return query.provider(self._provider).short_name(short_name).version(version)

    def _records(self, query: GranuleQuery, version: str) -> list[Record]:
        url, records, after = query._build_url(), [], None
        while True:
            try:
                page = web.retrying(functools.partial(self._page, url, version, after))
            except web.WebError as error:
                cure = f"Check the connection{f' and {_VARIABLE}' * (self._address != CMR_OPS)}, or try again later"
                raise refuse(host_of(url), f"the search of the catalogue failed ({error})", cure) from None
            records += page.records
            if not page.records or page.search_after in (None, after) or len(records) == page.hits:
                break
            after = page.search_after
        if page.hits and len(records) < page.hits:
            _log.warning("The catalogue listed only %d of %d files. Run this again later.", len(records), page.hits)
        return records

    def _page(self, url: str, version: str, after: str | None) -> _Page:
        headers = {"Client-Id": "birra"} | ({"CMR-Search-After": after} if after else {})
        with web.web_errors(patient=True):
            response = self._session.get(url, params={"page_size": _PAGE_SIZE}, headers=headers)
        if response.status_code != HTTPStatus.OK:
            raise web.status_error(response)
        # Its documents spell this in two ways.
        if "true" in (response.headers.get("CMR-Time-Out"), response.headers.get("CMR-Timed-Out")):
            raise web.WebError("the catalogue ran out of time", passing=True)
        try:
            records = [Record.from_umm(item["umm"], version) for item in response.json()["items"]]
            hits = int(response.headers["CMR-Hits"]) if "CMR-Hits" in response.headers else None
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
            raise web.WebError("the reply is not a list of granules") from None
        return _Page(records, hits, response.headers.get("CMR-Search-After"))
