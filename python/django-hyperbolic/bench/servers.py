"""One Redis with one gunicorn in front of it, on loopback."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

# One request waits while another is served, so the one worker is never idle.
CLIENTS = 2
DEADLINE_SECONDS = 60


@dataclass
class Site:
    port: int

    def browse(self, paths: list[str]) -> tuple[float, list[str]]:
        """How many seconds these pages took, and which of them were not cached."""
        with ThreadPoolExecutor(CLIENTS) as clients:
            started = time.perf_counter()
            misses = [path for path, hit in zip(paths, clients.map(self._is_hit, paths), strict=True) if not hit]
            return time.perf_counter() - started, misses

    def _is_hit(self, path: str) -> bool:
        connection = HTTPConnection("127.0.0.1", self.port, timeout=DEADLINE_SECONDS)
        connection.request("GET", path)
        response = connection.getresponse()
        response.read()
        connection.close()
        if response.status != 200:
            raise SystemExit(f"{path} answered with status {response.status}")
        return "Age" in response.headers


@contextmanager
def start(middleware: str, redis_arguments: list[str], database: Path) -> Iterator[Site]:
    with ExitStack() as stack:
        port = _free_port()
        redis = [
            "redis-server",
            "--bind",
            "127.0.0.1",
            "--port",
            str(port),
            "--save",
            "",
            "--dir",
            str(database.parent),
        ]
        stack.enter_context(_server([*redis, *redis_arguments], port, {}))
        environment = {
            "DJANGO_SETTINGS_MODULE": "shop.settings",
            "SHOP_DATABASE": str(database),
            "SHOP_MIDDLEWARE": middleware,
            "SHOP_REDIS": f"redis://127.0.0.1:{port}",
        }
        port = _free_port()
        gunicorn = [sys.executable, "-m", "gunicorn", "--bind", f"127.0.0.1:{port}", "--log-level", "warning"]
        gunicorn += [
            "--no-control-socket",
            "--chdir",
            str(Path(__file__).parent),
            "django.core.wsgi:get_wsgi_application()",
        ]
        stack.enter_context(_server(gunicorn, port, environment))
        yield Site(port)


@contextmanager
def _server(command: list[str], port: int, environment: dict[str, str]) -> Iterator[None]:
    with subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + DEADLINE_SECONDS
            while not _listens(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit(f"this did not start: {' '.join(command)}")
                time.sleep(0.05)
            yield
        finally:
            process.terminate()


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])
