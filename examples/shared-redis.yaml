# One Redis for all the backends of a storefront. tailcache steers what each backend's keys cost to evict.
#
#   make image
#   kind load image-archive target/images/tailcache-module.tar   # or push it, and change the init container's image
#   kubectl apply -n shop -f examples/shared-redis.yaml
#   kubectl tailcache -n shop
#
# The storefront itself is yours. It must publish the histogram that docs/signal.md describes, and start each
# backend's keys with its keyPrefix.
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
  backends:  # no budget: the Redis keeps its own maxmemory
    - name: catalog
      keyPrefix: "catalog:"
      selector:
        matchLabels: {app: shared-cache}
      redis: {}
    - name: reviews
      keyPrefix: "reviews:"
      selector:
        matchLabels: {app: shared-cache}
      redis: {}
    - name: recommendations
      keyPrefix: "recs:"
      selector:
        matchLabels: {app: shared-cache}
      redis: {}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shared-cache
spec:
  replicas: 1
  selector:
    matchLabels: {app: shared-cache}
  template:
    metadata:
      labels: {app: shared-cache}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 999, seccompProfile: {type: RuntimeDefault}}
      volumes:
        - {name: modules, emptyDir: {}}
      initContainers:
        - name: hyperbolic  # copies the module to where the stock Redis image can load it
          image: localhost/tailcache-module:0.3.0
          command: [cp, /libhyperbolic_redis.so, /modules/]
          volumeMounts:
            - {name: modules, mountPath: /modules}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
      containers:
        - name: redis
          image: docker.io/library/redis:7.4
          args: [--maxmemory, 768mb, --maxmemory-policy, allkeys-lfu, --save, "",
                 --loadmodule, /modules/libhyperbolic_redis.so]
          ports:
            - containerPort: 6379
          readinessProbe:
            tcpSocket: {port: 6379}
          resources:
            requests: {cpu: 100m, memory: 1Gi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: modules, mountPath: /modules, readOnly: true}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: v1
kind: Service
metadata:
  name: shared-cache
spec:
  selector: {app: shared-cache}
  ports:
    - port: 6379
