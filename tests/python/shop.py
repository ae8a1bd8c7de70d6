"""A shop that knows nothing of tailcache or OpenTelemetry: `opentelemetry-instrument` adds the tracing.

Each page looks up one key for each backend: in its Redis, and after a miss in its PostgreSQL. The request's parameters
make one database slow, and say how the shop loses patience with it.
"""

import argparse
import concurrent.futures
import contextlib
import uuid

import flask
import psycopg2
import redis

SLOW_SECONDS = 0.6
PATIENCE_SECONDS = 0.3


def look_up(cache: redis.Redis, database: str, seconds: float, timeout_ms: int) -> None:
    key = str(uuid.uuid4())
    if cache.get(key) is None:
        options = f"-c statement_timeout={timeout_ms}"
        with contextlib.closing(psycopg2.connect(database, options=options)) as connection:
            connection.cursor().execute("SELECT pg_sleep(%s)", [seconds])
        cache.set(key, "found")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("--backend", nargs=2, action="append", metavar=("REDIS_URL", "POSTGRESQL_URL"), required=True)
    args = parser.parse_args()

    backends = [(redis.Redis.from_url(cache), database) for cache, database in args.backend]
    threads = concurrent.futures.ThreadPoolExecutor(32)
    app = flask.Flask(__name__)

    @app.get("/")
    def page() -> tuple[str, int]:
        slow, timeout = flask.request.args.get("slow"), flask.request.args.get("timeout")
        for cache, database in backends:
            seconds = SLOW_SECONDS if database.endswith(f"/{slow}") else 0.02
            timeout_ms = int(PATIENCE_SECONDS * 1000) if timeout == "cancel" else 0
            lookup = threads.submit(look_up, cache, database, seconds, timeout_ms)
            try:
                lookup.result(PATIENCE_SECONDS if timeout == "abandon" else None)
            except (concurrent.futures.TimeoutError, psycopg2.errors.QueryCanceled):
                return "timed out\n", 504
        return "ok\n", 200

    app.run(host="127.0.0.1", port=args.port)


if __name__ == "__main__":
    main()
