# Rules for `tailcache traces -f` and `tailcache blame -f`, or the chart's traces.rules. A * stands for any characters.

# Only requests to these services count. Default: all.
services: [storefront]

routes:
  exclude: [/healthz, /metrics]

# The first rule that matches a call applies, and all its conditions must hold.
callees:
  # A call to a backend's cache counts toward that backend.
  - match: {attributes: {server.address: "catalog-cache*"}}
    backend: catalog
  - match: {port: 11211}
    backend: reviews
  # Several callees as one backend.
  - match: {name: "catalog-*"}
    backend: catalog
  # Blame the backends behind this service in its place.
  - match: {name: storefront-api}
    lookThrough: true
  # Leave the call out.
  - match: {spanName: "*feature-flags*"}
    ignore: true
