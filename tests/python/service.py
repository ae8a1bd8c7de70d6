"""A service that knows nothing of tailcache or OpenTelemetry: `opentelemetry-instrument` adds the tracing.

Each request takes some time of its own, and then calls each callee in turn.
"""

import argparse
import time
import urllib.request

import flask


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("seconds", type=float, help="how long its own work takes")
    parser.add_argument("callees", nargs="*", metavar="URL")
    args = parser.parse_args()

    app = flask.Flask(__name__)

    @app.get("/")
    def page() -> str:
        time.sleep(args.seconds)
        for url in args.callees:
            with urllib.request.urlopen(url, timeout=10) as reply:
                reply.read()
        return "ok\n"

    app.run(host="127.0.0.1", port=args.port)


if __name__ == "__main__":
    main()
