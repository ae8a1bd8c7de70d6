"""The site under test: its settings, its views, and a base class that reaches the servers.

tests/e2e/django.rs starts the servers and runs these tests against an installed copy of the package.
"""

import asyncio
import os
import time
import uuid

import django
import redis
from django.conf import settings
from django.conf.urls.i18n import i18n_patterns
from django.http import HttpResponse, StreamingHttpResponse
from django.template import engines
from django.template.response import TemplateResponse
from django.test import SimpleTestCase, override_settings
from django.urls import include, path
from django.utils.decorators import method_decorator
from django.utils.translation import deactivate, get_language
from django.views import View
from django.views.decorators.cache import never_cache
from django.views.decorators.vary import vary_on_headers
from django_hyperbolic.decorators import cache_page

PRIMARY, REPLICA, STOCK, DOWN = (os.environ[f"REDIS_{name}"] for name in ("PRIMARY", "REPLICA", "STOCK", "DOWN"))
UPDATE = "django_hyperbolic.middleware.UpdateCacheMiddleware"
FETCH = "django_hyperbolic.middleware.FetchFromCacheMiddleware"
PAGE, HEADERS = ":1:views.decorators.cache.cache_page.", ":1:views.decorators.cache.cache_header."
SLOW_MS = 30


def cache_at(location, **params):
    return {"BACKEND": "django.core.cache.backends.redis.RedisCache", "LOCATION": location, **params}


def caches_at(location, **params):
    return override_settings(CACHES={"default": cache_at(location, **params)})


settings.configure(
    ALLOWED_HOSTS=["testserver"],
    CACHES={"default": cache_at(PRIMARY), "other": cache_at(PRIMARY, KEY_PREFIX="other")},
    MIDDLEWARE=[UPDATE, FETCH],
    ROOT_URLCONF=__name__,
    SECRET_KEY="test",
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates"}],
)
django.setup()


def fresh(request):
    """No two are alike, so an equal page came from the cache."""
    return HttpResponse(f"{get_language()} {uuid.uuid4()}".ljust(int(request.GET.get("bytes", 0))))


def slow(request):
    time.sleep(SLOW_MS / 1000)
    return fresh(request)


async def slow_async(request):
    await asyncio.sleep(SLOW_MS / 1000)
    return fresh(request)


def slow_to_render(request):
    template = engines["django"].from_string("{{ text }}")
    return TemplateResponse(request, template, {"text": lambda: slow(request).content})


@method_decorator(cache_page(60), name="dispatch")
class Report(View):
    def get(self, request):
        return slow(request)


urlpatterns = [
    path("item", fresh, name="item"),
    path("items", slow, name="items"),
    path("item.GET", fresh, name="item).GET é"),
    path("long", fresh, name="long" * 100),
    path("unnamed", fresh),
    path("shop/", include(([path("item", fresh, name="item")], "shop"))),
    path("async", slow_async, name="async"),
    path("template", slow_to_render, name="template"),
    path("vary", vary_on_headers("X-Theme")(fresh), name="vary"),
    path("private", never_cache(fresh)),
    path("stream", lambda request: StreamingHttpResponse(["a"])),
    path("one/function", cache_page(60)(slow), name="function"),
    path("one/async", cache_page(60)(slow_async), name="async"),
    path("one/template", cache_page(60)(slow_to_render), name="template"),
    path("one/class", Report.as_view(), name="class"),
    path("one/other", cache_page(60, cache="other", key_prefix="site")(fresh), name="elsewhere"),
    *i18n_patterns(path("hello", fresh, name="hello")),
]


class Case(SimpleTestCase):
    def setUp(self):
        self.redis = self.connect(PRIMARY)
        self.redis.flushall()
        for prefix in self.classes():
            self.redis.execute_command("HYPERBOLIC.FORGET", prefix)
        self.addCleanup(deactivate)
        # Setting CACHES makes the package forget earlier failures.
        self.use(override_settings(CACHES=settings.CACHES))

    def use(self, overrides):
        overrides.enable()
        self.addCleanup(overrides.disable)

    def connect(self, url):
        connection = redis.Redis.from_url(url, decode_responses=True, protocol=2)
        self.addCleanup(connection.close)
        return connection

    def classes(self):
        rows = [dict(zip(row[::2], row[1::2], strict=True)) for row in self.redis.execute_command("HYPERBOLIC.CLASSES")]
        return {row["prefix"]: row for row in rows}

    def keys_by_class(self):
        """Keys that are older than their class join it in the background."""
        self.eventually(lambda: sum(row["keys"] for row in self.classes().values()) == self.redis.dbsize())
        return {prefix: row["keys"] for prefix, row in self.classes().items()}

    def cost(self, prefix):
        return float(self.classes()[prefix]["cost"])

    def page(self, url, **headers):
        response = self.client.get(url, headers=headers)
        self.assertEqual(response.status_code, 200)
        return response.content

    def is_cached(self, url):
        return self.page(url) == self.page(url)

    def eventually(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            self.assertLess(time.monotonic(), deadline, "the condition never held")
            time.sleep(0.01)
