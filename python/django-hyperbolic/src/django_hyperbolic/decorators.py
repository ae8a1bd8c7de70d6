"""In place of `django.views.decorators.cache.cache_page`."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from django.utils.decorators import decorator_from_middleware_with_args

from .middleware import CacheMiddleware

__all__ = ["cache_page"]

_View = TypeVar("_View", bound=Callable[..., Any])


def cache_page(
    timeout: float | None, *, cache: str | None = None, key_prefix: str | None = None
) -> Callable[[_View], _View]:
    """Caches a view's pages as Django's `cache_page` does, and tells Redis how long they take to make."""
    with_arguments = decorator_from_middleware_with_args(CacheMiddleware)
    return cast(
        Callable[[_View], _View], with_arguments(page_timeout=timeout, cache_alias=cache, key_prefix=key_prefix)
    )
