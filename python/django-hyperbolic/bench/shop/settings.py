import os

_cache_middleware = os.environ.get("SHOP_MIDDLEWARE", "django.middleware.cache")

ALLOWED_HOSTS = ["127.0.0.1"]
CACHES = {
    "default": {"BACKEND": "django.core.cache.backends.redis.RedisCache", "LOCATION": os.environ.get("SHOP_REDIS")}
}
CACHE_MIDDLEWARE_SECONDS = 3600
DATABASES = {
    "default": {"ENGINE": "django.db.backends.sqlite3", "NAME": os.environ.get("SHOP_DATABASE"), "CONN_MAX_AGE": None}
}
DEFAULT_AUTO_FIELD = "django.db.models.AutoField"
INSTALLED_APPS = ["shop"]
MIDDLEWARE = [
    f"{_cache_middleware}.UpdateCacheMiddleware",
    "django.middleware.security.SecurityMiddleware",
    "django.middleware.common.CommonMiddleware",
    f"{_cache_middleware}.FetchFromCacheMiddleware",
]
ROOT_URLCONF = "shop.views"
SECRET_KEY = "benchmark"
TEMPLATES = [{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}]
