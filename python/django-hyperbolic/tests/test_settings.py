"""The ways to configure a cache."""

import hashlib
from importlib import metadata, resources

from django.core.exceptions import ImproperlyConfigured
from django.core.handlers.wsgi import WSGIHandler
from django.test import override_settings
from django_hyperbolic.decorators import cache_page
from project import FETCH, PAGE, PRIMARY, REPLICA, UPDATE, Case, cache_at, caches_at, fresh


def digest(key):
    return hashlib.sha256(key.encode()).hexdigest()


class Settings(Case):
    def test_package_is_installed_with_its_types(self):
        self.assertIn("Typing :: Typed", metadata.metadata("django-hyperbolic").get_all("Classifier"))
        self.assertTrue(resources.files("django_hyperbolic").joinpath("py.typed").is_file())

    def test_prefixes_version_and_alias_are_honoured(self):
        caches = {"default": {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"}}
        caches["pages"] = cache_at(PRIMARY, KEY_PREFIX="shop", VERSION=7)
        with override_settings(CACHES=caches, CACHE_MIDDLEWARE_ALIAS="pages", CACHE_MIDDLEWARE_KEY_PREFIX="eu"):
            self.assertTrue(self.is_cached("/item"))
        self.assertEqual(self.keys_by_class()["shop:7:views.decorators.cache.cache_page.eu(item)"], 1)

    def test_key_function_that_wraps_keys_keeps_classes(self):
        with caches_at(PRIMARY, KEY_FUNCTION=lambda key, prefix, version: f"a/{key}/{version}"):
            self.assertTrue(self.is_cached("/item"))
        self.assertEqual(self.keys_by_class()["a/views.decorators.cache.cache_page.(item)"], 1)

    def test_key_function_that_hashes_prices_each_key(self):
        for function in (lambda key, *_: digest(key), lambda key, *_: digest(key)[:8] + key):
            self.redis.config_resetstat()
            with caches_at(PRIMARY, KEY_FUNCTION=function), self.assertNoLogs("django_hyperbolic"):
                self.assertTrue(self.is_cached("/item"))
            calls = {name.lower(): stats["calls"] for name, stats in self.redis.info("commandstats").items()}
            self.assertEqual((calls["cmdstat_hyperbolic.cost"], self.classes()), (2, {}))

    def test_primary_learns_of_costs_and_of_hits_on_replicas(self):
        self.use(caches_at([PRIMARY, REPLICA]))
        page, replica = self.page("/item"), self.connect(REPLICA)
        self.eventually(lambda: set(replica.keys()) == set(self.redis.keys()))
        self.assertEqual(self.keys_by_class()[PAGE + "(item)"], 1)
        self.assertEqual([self.page("/item") for _ in range(3)], [page] * 3)
        self.page("/unnamed")
        self.assertEqual(self.classes()[PAGE + "(item)"]["hits"], 3)

    def test_cache_that_is_not_redis_is_refused_at_start(self):
        with override_settings(CACHES={"default": {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"}}):
            for start in (WSGIHandler, lambda: cache_page(60)(fresh)):
                with self.assertRaisesRegex(ImproperlyConfigured, r"CACHES\['default'\].*RedisCache.*LocMemCache"):
                    start()

    def test_unknown_alias_is_refused_at_start(self):
        with self.assertRaisesRegex(ImproperlyConfigured, "'pages', which is not in CACHES"):
            cache_page(60, cache="pages")(fresh)

    def test_dummy_cache_turns_caching_off(self):
        with override_settings(CACHES={"default": {"BACKEND": "django.core.cache.backends.dummy.DummyCache"}}):
            self.assertFalse(self.is_cached("/one/function"))

    def test_half_of_djangos_pair_is_refused_at_start(self):
        for ours, other in ((UPDATE, FETCH), (FETCH, UPDATE)):
            stock = other.replace("django_hyperbolic.middleware", "django.middleware.cache")
            with override_settings(MIDDLEWARE=[ours, stock]), self.assertRaisesMessage(ImproperlyConfigured, other):
                WSGIHandler()
