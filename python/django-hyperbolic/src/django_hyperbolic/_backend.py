"""One entry of `CACHES`, as all the threads of a process use it."""

from collections import deque
from contextlib import suppress
from typing import Any, cast

from django.conf import settings
from django.core.cache import CacheHandler, caches
from django.core.cache.backends.dummy import DummyCache
from django.core.cache.backends.redis import RedisCache
from django.core.exceptions import ImproperlyConfigured
from django.core.signals import setting_changed
from django.dispatch import receiver

from ._breaker import Breaker
from ._views import class_prefix

# Unless OPTIONS has its own. Without them a Redis that hangs would hang the page.
TIMEOUTS = {"socket_timeout": 0.5, "socket_connect_timeout": 0.5}
MOST_REPLICA_HITS = 1000


class Backend:
    def __init__(self, alias: str) -> None:
        params = settings.CACHES[alias]
        options = cast(dict[str, Any], params.get("OPTIONS", {}))
        # A handler of our own, so that the timeouts do not bind the cache's other users.
        self._caches = CacheHandler({alias: {**params, "OPTIONS": TIMEOUTS | options}})
        self._alias = alias
        self._has_replicas = len(self.cache._servers) > 1  # type: ignore[attr-defined]
        self._replica_hits: deque[str] = deque(maxlen=MOST_REPLICA_HITS)
        self._reads = Breaker(f"Cannot read the cache {alias!r}, so pages are made afresh until it answers")
        self._writes = Breaker(f"Cannot write to the cache {alias!r}, so new pages are not cached for now")
        self._prices = Breaker(
            f"Cannot price pages in the cache {alias!r}. They are still cached. Is the hyperbolic module loaded, "
            "and may this user run its commands? Redis said"
        )

    @property
    def cache(self) -> RedisCache:
        return cast(RedisCache, self._caches[self._alias])

    def get(self, key: str) -> object:
        value = self._reads.call(lambda: self.cache.get(key))
        if value is not None and self._has_replicas:
            self._replica_hits.append(self.cache.make_key(key))
        return value

    def set(self, key: str, value: object, timeout: float | None) -> None:
        if not self._reads.is_failing:
            self._writes.call(lambda: self.cache.set(key, value, timeout))

    def price(self, milliseconds: dict[str, float], tag: str) -> None:
        """Reports what the keys of one page cost, in one round trip."""
        if not (self._reads.is_failing or self._writes.is_failing):
            self._prices.call(lambda: self._send_prices(milliseconds, tag))

    def _send_prices(self, milliseconds: dict[str, float], tag: str) -> None:
        cache = self.cache
        pipeline = cache._cache.get_client(write=True).pipeline(transaction=False)
        for key, cost in milliseconds.items():
            if prefix := class_prefix(cache, key, tag):
                pipeline.execute_command("HYPERBOLIC.OBSERVE", prefix, cost)
            else:
                pipeline.execute_command("HYPERBOLIC.COST", cache.make_key(key), cost)
        # The primary chooses what to evict, and has not seen the reads that replicas served.
        if hits := self._take_replica_hits():
            pipeline.touch(*hits)
        pipeline.execute()

    def _take_replica_hits(self) -> list[str]:
        hits = []
        # Another thread may be taking them too.
        with suppress(IndexError):
            for _ in range(len(self._replica_hits)):
                hits.append(self._replica_hits.popleft())
        return hits


_backends: dict[str, Backend | None] = {}


def backend(alias: str) -> Backend | None:
    """None for `DummyCache`, which is how a project turns caching off."""
    if alias not in _backends:
        _backends.setdefault(alias, _open(alias))
    return _backends[alias]


def _open(alias: str) -> Backend | None:
    if alias not in settings.CACHES:
        raise ImproperlyConfigured(f"django_hyperbolic is told to use the cache {alias!r}, which is not in CACHES.")
    if isinstance(caches[alias], DummyCache):
        return None
    if not isinstance(caches[alias], RedisCache):
        raise ImproperlyConfigured(
            f"django_hyperbolic needs CACHES[{alias!r}]['BACKEND'] to be "
            f"'django.core.cache.backends.redis.RedisCache', not {settings.CACHES[alias]['BACKEND']!r}."
        )
    return Backend(alias)


@receiver(setting_changed)
def _forget_backends(*, setting: str, **_: object) -> None:
    if setting == "CACHES":
        _backends.clear()
