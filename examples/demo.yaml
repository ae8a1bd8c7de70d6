# The policy of the demo: a storefront with four backends, each behind a cache of its own.
# `make demo-cluster` applies this file as it is. `make demo` runs it with addresses in place of the selectors.
apiVersion: tailcache.dev/v1alpha1
kind: TailCachePolicy
metadata:
  name: storefront
spec:
  # The demo is in a hurry and its Prometheus scrapes every second, so the interval and the window are short.
  # In production, leave both out: the defaults are 5s and 1m.
  interval: 1s

  # A backend keeps at least this much of what it starts with, and each cache at least 32Mi.
  minPercent: 10

  # Measures what memory is worth to each cache, for the forecast.
  sampleKeys: true

  # There is no `prometheus` here, so the policy uses the operator's --prometheus-url.
  objectives:
    # A histogram with a `blocking_backend` label; docs/signal.md shows how to publish one.
    - metric: http_request_duration_seconds
      percentile: 99
      target: 250ms
      window: 10s

  # What the four caches may hold together. They start with 64Mi each.
  budget:
    memory: 256Mi

  # A backend's name is the value of `blocking_backend` that counts for it. Its selector finds its cache pods.
  backends:
    - name: catalog
      selector:
        matchLabels: {app: catalog-cache}
      redis: {}
    - name: pricing
      selector:
        matchLabels: {app: pricing-cache}
      redis: {}
    - name: reviews
      selector:
        matchLabels: {app: reviews-cache}
      memcached: {releasesMemory: true}  # the demo starts it with MALLOC_MMAP_THRESHOLD_=131072
    - name: profiles
      selector:
        matchLabels: {app: profiles-cache}
      memcached: {releasesMemory: true}
