"""In place of `django.middleware.cache`. Django's own classes still decide what is cached, and for how long."""

import copy
import time
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

from django.conf import settings
from django.core.cache import BaseCache
from django.core.exceptions import ImproperlyConfigured
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.middleware import cache as stock

from ._backend import Backend, backend
from ._views import view_tag

__all__ = ["CacheMiddleware", "FetchFromCacheMiddleware", "UpdateCacheMiddleware"]

# The module takes only positive costs, and a coarse clock can measure none.
_LEAST_MILLISECONDS = 0.001
# A page cannot be found without its header list, but the list is no use alone. The module divides cost by size, so at
# the page's full cost, lists would long outlive their pages and crowd others out. A list takes about 200 bytes; priced
# as this many bytes of its page, it has four times the page's priority.
_HEADER_LIST_WEIGHT = 800


class _Miss(NamedTuple):
    tag: str
    started: float


@dataclass
class _PageWriter:
    """Stands in for the cache while Django stores a page: first the list of headers it varies on, then the page."""

    backend: Backend
    tag: str
    milliseconds: float
    header_list: str = ""

    def set(self, key: str, value: object, timeout: float | None) -> None:
        self.backend.set(key, value, timeout)
        if not isinstance(value, HttpResponse):
            self.header_list = key
            return
        list_share = _HEADER_LIST_WEIGHT / max(len(value.content), _HEADER_LIST_WEIGHT)
        self.backend.price({self.header_list: list_share * self.milliseconds, key: self.milliseconds}, self.tag)


class _PerView:
    key_prefix: str
    cache_alias: str
    _stand_in: Backend | _PageWriter | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        backend(self.cache_alias)
        _check_pair()

    @property
    def cache(self) -> BaseCache:
        return cast(BaseCache, self._stand_in or super().cache)  # type: ignore[misc]

    def _for_view(self, tag: str, stand_in: Backend | _PageWriter) -> Self:
        """A copy, because concurrent requests share `self`."""
        twin = copy.copy(self)
        twin.key_prefix += tag
        twin._stand_in = stand_in
        return twin


class UpdateCacheMiddleware(_PerView, stock.UpdateCacheMiddleware):
    """Stores a page, and reports how long it took to make. It goes first in MIDDLEWARE."""

    def process_response(self, request: HttpRequest, response: HttpResponseBase | str) -> HttpResponseBase | str:
        miss: _Miss | None = getattr(request, "_hyperbolic_miss", None)
        if not (miss and (pages := backend(self.cache_alias))):
            return super().process_response(request, response)
        milliseconds = max(1000 * (time.perf_counter() - miss.started), _LEAST_MILLISECONDS)
        twin = self._for_view(miss.tag, _PageWriter(pages, miss.tag, milliseconds))
        return super(UpdateCacheMiddleware, twin).process_response(request, response)


class FetchFromCacheMiddleware(_PerView, stock.FetchFromCacheMiddleware):
    """Serves a stored page, or starts the clock. It goes last in MIDDLEWARE."""

    def process_request(self, request: HttpRequest) -> HttpResponse | None:
        if not (request.method in ("GET", "HEAD") and (pages := backend(self.cache_alias))):
            return super().process_request(request)
        tag = view_tag(request)
        response = super(FetchFromCacheMiddleware, self._for_view(tag, pages)).process_request(request)
        if response is None:
            request._hyperbolic_miss = _Miss(tag, time.perf_counter())  # type: ignore[attr-defined]
        return response


class CacheMiddleware(UpdateCacheMiddleware, FetchFromCacheMiddleware, stock.CacheMiddleware):
    """Both halves in one, for a site where no other middleware adds to Vary."""


def _check_pair() -> None:
    """One half of ours with one of Django's would look for pages under other keys than they are stored under."""
    halves = ("UpdateCacheMiddleware", "FetchFromCacheMiddleware")
    for ours, other in (halves, halves[::-1]):
        if {f"{__name__}.{ours}", f"{stock.__name__}.{other}"} <= set(settings.MIDDLEWARE):
            raise ImproperlyConfigured(f"In MIDDLEWARE, replace {stock.__name__}.{other} with {__name__}.{other} too.")
