# Every storefront pod has a memcached for each backend, and they share that pod's budget. This is the set-up of the
# RobinHood paper. Put in your own image, which must publish the histogram that docs/signal.md describes, then:
#
#   kubectl apply -n shop -f examples/memcached-sidecars.yaml
apiVersion: tailcache.dev/v1alpha1
kind: TailCachePolicy
metadata:
  name: storefront
spec:
  minPercent: 10  # a backend keeps at least this much of its share by weight
  objectives:
    - metric: http_request_duration_seconds
      matchLabels: {app: storefront}
      target: 150ms
  budget:
    memory: 768Mi
    per: Pod  # each pod has this much, however many there are; a new one starts from its peers' split
  backends:
    - name: catalog
      selector:
        matchLabels: {app: storefront}
      container: catalog-cache
      memcached: {port: 11211}
    - name: reviews
      selector:
        matchLabels: {app: storefront}
      container: reviews-cache
      memcached: {port: 11212}
    - name: recommendations
      selector:
        matchLabels: {app: storefront}
      container: recommendations-cache
      memcached: {port: 11213}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: storefront
spec:
  replicas: 2
  selector:
    matchLabels: {app: storefront}
  template:
    metadata:
      labels: {app: storefront}
    spec:
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: storefront
          image: registry.example.com/storefront:1.0
          ports:
            - {name: http, containerPort: 8080}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
        # Any one cache may grow to most of the budget, so each has a high limit. They never all do at once, so the
        # requests add up to no more than the budget and some overhead. Do not pass -L: it fixes the size.
        # Without MALLOC_MMAP_THRESHOLD_, a memcached that has shrunk does not return its memory.
        - name: catalog-cache
          image: docker.io/library/memcached:1.6
          args: [--port=11211, --memory-limit=256]
          env: [{name: MALLOC_MMAP_THRESHOLD_, value: "131072"}]
          ports:
            - containerPort: 11211
          resources:
            requests: {cpu: 50m, memory: 384Mi}
            limits: {memory: 768Mi}
          securityContext: {runAsUser: 11211, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
        - name: reviews-cache
          image: docker.io/library/memcached:1.6
          args: [--port=11212, --memory-limit=256]
          env: [{name: MALLOC_MMAP_THRESHOLD_, value: "131072"}]
          ports:
            - containerPort: 11212
          resources:
            requests: {cpu: 50m, memory: 384Mi}
            limits: {memory: 768Mi}
          securityContext: {runAsUser: 11211, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
        - name: recommendations-cache
          image: docker.io/library/memcached:1.6
          args: [--port=11213, --memory-limit=256]
          env: [{name: MALLOC_MMAP_THRESHOLD_, value: "131072"}]
          ports:
            - containerPort: 11213
          resources:
            requests: {cpu: 50m, memory: 384Mi}
            limits: {memory: 768Mi}
          securityContext: {runAsUser: 11211, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
# The operator dials the pod's address, so the caches cannot listen on loopback alone. This keeps others out of them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: storefront
spec:
  podSelector:
    matchLabels: {app: storefront}
  ingress:
    - ports:
        - port: http
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: tailcache-system}
          podSelector:
            matchLabels: {app.kubernetes.io/name: tailcache}
      ports:
        - {port: 11211, endPort: 11213}
