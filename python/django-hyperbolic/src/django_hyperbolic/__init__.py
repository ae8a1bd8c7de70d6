"""Django's page cache, with each page priced by the time that its view takes, for hyperbolic eviction in Redis."""

from ._views import get_cache_key

__all__ = ["get_cache_key"]
