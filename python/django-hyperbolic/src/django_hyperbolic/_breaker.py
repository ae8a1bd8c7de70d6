"""Keeps a failing Redis from failing or slowing pages."""

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from redis import RedisError

logger = logging.getLogger("django_hyperbolic")

FIRST_PAUSE_SECONDS = 0.5
LONGEST_PAUSE_SECONDS = 10.0
# Failures closer together than this are one outage, with one warning.
QUIET_SECONDS = 300.0

T = TypeVar("T")


class Breaker:
    """After a failure it skips calls for a while, and then lets one through to try."""

    def __init__(self, warning: str) -> None:
        self._warning = warning
        self._lock = threading.Lock()
        self._pause = 0.0
        self._retry_at = -math.inf
        self._failed_at = -math.inf

    @property
    def is_failing(self) -> bool:
        return self._pause > 0

    def call(self, action: Callable[[], T]) -> T | None:
        """What `action` returns, or None if it failed or was skipped."""
        if not self._admit():
            return None
        try:
            result = action()
        except RedisError as error:
            self._fail(error)
            return None
        self._pause = 0.0
        return result

    def _admit(self) -> bool:
        with self._lock:
            if not self.is_failing:
                return True
            now = time.monotonic()
            if now < self._retry_at:
                return False
            self._pause = min(2 * self._pause, LONGEST_PAUSE_SECONDS)
            self._retry_at = now + self._pause
            return True

    def _fail(self, error: RedisError) -> None:
        with self._lock:
            now = time.monotonic()
            is_news = now - self._failed_at > QUIET_SECONDS
            self._failed_at = now
            self._pause = self._pause or FIRST_PAUSE_SECONDS
            self._retry_at = now + self._pause
        if is_news:
            logger.warning("%s: %s", self._warning, error)
