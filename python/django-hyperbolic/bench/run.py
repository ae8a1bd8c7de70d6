"""Compares the requests a second of one Django site under four ways to evict its cached pages."""

import argparse
import statistics
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import servers
import workload

MAXMEMORY = "8mb"
WARM_UP = 5000
ROUNDS = 5
ROUND = 1500
# Sites take turns this often, so that whatever else the machine does slows them alike.
TURN = 25

STOCK, PRICED = "django.middleware.cache", "django_hyperbolic.middleware"


@dataclass
class Round:
    seconds: float = 0
    misses: list[str] = field(default_factory=list)


def race(sites: dict[str, servers.Site], paths: list[str]) -> dict[str, Round]:
    rounds = {name: Round() for name in sites}
    order = list(sites)
    for start in range(0, len(paths), TURN):
        order.append(order.pop(0))
        for name in order:
            seconds, misses = sites[name].browse(paths[start : start + TURN])
            rounds[name].seconds += seconds
            rounds[name].misses += misses
    return rounds


def spread(values: list[float], digits: int) -> str:
    return f"{statistics.mean(values):.{digits}f} ± {statistics.stdev(values):.{digits}f}"


def report(rounds: list[dict[str, Round]], paths: list[str]) -> None:
    stock = min(("allkeys-lru", "allkeys-lfu"), key=lambda name: sum(each[name].seconds for each in rounds))
    print(f"| Eviction | Requests a second | Against {stock} | Miss ratio | {' | '.join(workload.PAGES)} |")
    print("|---" * (4 + len(workload.PAGES)) + "|")
    for name in rounds[0]:
        misses = [path for each in rounds for path in each[name].misses]
        cells = [
            name,
            spread([ROUND / each[name].seconds for each in rounds], 0),
            spread([each[stock].seconds / each[name].seconds for each in rounds], 2),
        ]
        for prefix in ("/", *(f"/{view}/" for view in workload.PAGES)):
            missed, asked = (sum(path.startswith(prefix) for path in group) for group in (misses, paths))
            cells.append(f"{missed / asked:.3f}")
        print(f"| {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("module", type=Path, help="the path of libhyperbolic_redis.so")
    parser.add_argument("--seed", type=int, default=101, help="chooses the popular pages and the order of requests")
    arguments = parser.parse_args()
    if not arguments.module.is_file():
        parser.error(f"there is no file {arguments.module}")

    module = ["allkeys-lru", "--loadmodule", str(arguments.module.resolve())]
    contenders = {
        "allkeys-lru": (STOCK, ["allkeys-lru"]),
        "allkeys-lfu": (STOCK, ["allkeys-lfu"]),
        "module, no costs": (STOCK, module),
        "module and middleware": (PRICED, module),
    }
    paths = workload.visits(WARM_UP + ROUNDS * ROUND, arguments.seed)
    with ExitStack() as stack:
        database = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tailcache-shop-"))) / "shop.sqlite3"
        print("Filling the database.", file=sys.stderr)
        workload.create_database(database)
        limit = ["--maxmemory", MAXMEMORY, "--maxmemory-policy"]
        sites = {
            name: stack.enter_context(servers.start(middleware, limit + eviction, database))
            for name, (middleware, eviction) in contenders.items()
        }
        print("Warming up.", file=sys.stderr)
        race(sites, paths[:WARM_UP])
        rounds: list[dict[str, Round]] = []
        for start in range(WARM_UP, len(paths), ROUND):
            print(f"Round {len(rounds) + 1} of {ROUNDS}.", file=sys.stderr)
            rounds.append(race(sites, paths[start : start + ROUND]))
    report(rounds, paths[WARM_UP:])


if __name__ == "__main__":
    main()
