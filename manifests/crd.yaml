# Generated from helm/tailcache by `make generate`. Do not edit.
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: tailcachepolicies.tailcache.dev
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
spec:
  group: tailcache.dev
  names:
    kind: TailCachePolicy
    plural: tailcachepolicies
    shortNames:
    - tailcache
    singular: tailcachepolicy
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.latency
      name: Latency
      type: string
    - jsonPath: .status.bottleneck
      name: Bottleneck
      type: string
    - jsonPath: .spec.budget.memory
      name: Budget
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.lastStepTime
      name: Last Step
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Moves cache memory, within a budget, to the backend that holds
          up a service's slowest requests.
        properties:
          spec:
            description: Which caches share how much memory, and which latency decides
              how it is shared.
            properties:
              backends:
                description: The backends, each with its caches.
                items:
                  properties:
                    addresses:
                      description: 'Instead of selector: its caches as host:port. In
                        a cluster, this needs the chart''s allowAddresses. It does not
                        work with a budget for each pod or node.'
                      items:
                        maxLength: 260
                        minLength: 1
                        type: string
                      maxItems: 1024
                      type: array
                    blamedAs:
                      description: The values of backendLabel that count for this backend.
                        Defaults to its name. `db` also matches `db/orders`. If several
                        backends list one value, they split its blame.
                      items:
                        maxLength: 253
                        minLength: 1
                        type: string
                      maxItems: 64
                      type: array
                    container:
                      description: The container that runs the cache. It is needed only
                        if the pod has several and none declares the cache's port.
                      maxLength: 63
                      minLength: 1
                      type: string
                    keyPrefix:
                      description: The text that its keys start with, in a Redis that
                        it shares with other backends. Set it on all backends or none.
                      maxLength: 253
                      minLength: 1
                      type: string
                    max:
                      description: The most total memory for its caches.
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: must be an amount of memory such as 512Mi or 1.5Gi;
                          512m is half a byte
                        rule: string(self) == '0' || (isQuantity(string(self)) && quantity(string(self)).compareTo(quantity('1Mi'))
                          >= 0 && quantity(string(self)).compareTo(quantity('256Ti'))
                          <= 0)
                      - message: must not be 0; leave it out for no maximum
                        rule: string(self) != '0'
                    memcached:
                      description: 'Its caches are memcached. Write `memcached: {}`
                        for the defaults.'
                      properties:
                        port:
                          description: Defaults to 6379 for Redis and 11211 for memcached.
                          maximum: 65535
                          minimum: 1
                          type: integer
                        releasesMemory:
                          description: Declares that a memcached returns freed memory
                            to the system, as it does on Alpine or with MALLOC_MMAP_THRESHOLD_=131072.
                          type: boolean
                        secretRef:
                          description: A Secret with username and password, and for
                            TLS ca.crt, tls.crt and tls.key.
                          properties:
                            name:
                              description: 'A Secret in the policy''s namespace with
                                the label tailcache.dev/readable: "true".'
                              maxLength: 253
                              minLength: 1
                              type: string
                            passwordKey:
                              description: The key that holds the password, if it is
                                not "password".
                              maxLength: 253
                              minLength: 1
                              type: string
                          required:
                          - name
                          type: object
                        serverName:
                          description: The name that the server's certificate must have.
                            Defaults to the address dialled, which for a pod is its
                            IP.
                          maxLength: 253
                          minLength: 1
                          type: string
                        tls:
                          default: false
                          description: Connect with TLS. The server's certificate is
                            checked against the Secret's ca.crt, or else the system's
                            roots.
                          type: boolean
                      type: object
                      x-kubernetes-validations:
                      - message: 'serverName needs tls: true'
                        rule: '!has(self.serverName) || (has(self.tls) && self.tls)'
                    min:
                      description: The least total memory for its caches. Under steerBy
                        Touch, this much memory is reserved for its keys that have a
                        TTL.
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: must be an amount of memory such as 512Mi or 1.5Gi;
                          512m is half a byte
                        rule: string(self) == '0' || (isQuantity(string(self)) && quantity(string(self)).compareTo(quantity('1Mi'))
                          >= 0 && quantity(string(self)).compareTo(quantity('256Ti'))
                          <= 0)
                    name:
                      description: Names the backend in the status. Unique in the policy.
                      maxLength: 63
                      minLength: 1
                      type: string
                    redis:
                      description: 'Its caches are Redis or Valkey. Write `redis: {}`
                        for the defaults.'
                      properties:
                        port:
                          description: Defaults to 6379 for Redis and 11211 for memcached.
                          maximum: 65535
                          minimum: 1
                          type: integer
                        releasesMemory:
                          description: Declares that a memcached returns freed memory
                            to the system, as it does on Alpine or with MALLOC_MMAP_THRESHOLD_=131072.
                          type: boolean
                        secretRef:
                          description: A Secret with username and password, and for
                            TLS ca.crt, tls.crt and tls.key.
                          properties:
                            name:
                              description: 'A Secret in the policy''s namespace with
                                the label tailcache.dev/readable: "true".'
                              maxLength: 253
                              minLength: 1
                              type: string
                            passwordKey:
                              description: The key that holds the password, if it is
                                not "password".
                              maxLength: 253
                              minLength: 1
                              type: string
                          required:
                          - name
                          type: object
                        serverName:
                          description: The name that the server's certificate must have.
                            Defaults to the address dialled, which for a pod is its
                            IP.
                          maxLength: 253
                          minLength: 1
                          type: string
                        tls:
                          default: false
                          description: Connect with TLS. The server's certificate is
                            checked against the Secret's ca.crt, or else the system's
                            roots.
                          type: boolean
                      type: object
                      x-kubernetes-validations:
                      - message: releasesMemory is for memcached only
                        rule: '!has(self.releasesMemory) || !self.releasesMemory'
                      - message: 'serverName needs tls: true'
                        rule: '!has(self.serverName) || (has(self.tls) && self.tls)'
                    resizePods:
                      description: Resizes the container's memory in place to follow
                        its cache. Needs Kubernetes 1.34.
                      type: boolean
                    selector:
                      description: The pods in the policy's namespace that run its caches.
                      properties:
                        matchExpressions:
                          description: matchExpressions is a list of label selector
                            requirements. The requirements are ANDed.
                          items:
                            description: A label selector requirement is a selector
                              that contains values, a key, and an operator that relates
                              the key and values.
                            properties:
                              key:
                                description: key is the label key that the selector
                                  applies to.
                                type: string
                              operator:
                                description: operator represents a key's relationship
                                  to a set of values. Valid operators are In, NotIn,
                                  Exists and DoesNotExist.
                                type: string
                              values:
                                description: values is an array of string values. If
                                  the operator is In or NotIn, the values array must
                                  be non-empty. If the operator is Exists or DoesNotExist,
                                  the values array must be empty. This array is replaced
                                  during a strategic merge patch.
                                items:
                                  type: string
                                type: array
                            required:
                            - key
                            - operator
                            type: object
                          type: array
                        matchLabels:
                          additionalProperties:
                            type: string
                          description: matchLabels is a map of {key,value} pairs. A
                            single {key,value} in the matchLabels map is equivalent
                            to an element of matchExpressions, whose key field is "key",
                            the operator is "In", and the values array contains only
                            "value". The requirements are ANDed.
                          type: object
                      type: object
                      x-kubernetes-validations:
                      - message: must name at least one label
                        rule: (has(self.matchLabels) && size(self.matchLabels) > 0)
                          || (has(self.matchExpressions) && size(self.matchExpressions)
                          > 0)
                    weight:
                      description: Sets its starting size, relative to the other backends.
                        For example, weights of 3 and 1 split 400Mi into 300Mi and 100Mi.
                        Set it on all backends or none. Without weights, each backend
                        starts at the size that it has. Under steerBy Module, backends
                        without weights start equal.
                      format: double
                      type: number
                      x-kubernetes-validations:
                      - message: must be above 0 and at most 1000000000
                        rule: self > 0.0 && self <= 1e9
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: 'keyPrefix needs redis: memcached cannot load the module,
                      and its touch would rewrite each key''s TTL'
                    rule: '!has(self.keyPrefix) || !has(self.memcached)'
                  - message: resizePods needs a selector, and does not go with keyPrefix
                    rule: '!has(self.resizePods) || !self.resizePods || (has(self.selector)
                      && !has(self.keyPrefix))'
                  - message: 'set exactly one of redis and memcached; `redis: {}` gives
                      the defaults'
                    rule: has(self.redis) != has(self.memcached)
                  - message: set exactly one of selector and addresses
                    rule: has(self.selector) != (has(self.addresses) && size(self.addresses)
                      > 0)
                  - message: min must not be more than max
                    rule: '!has(self.min) || !has(self.max) || !isQuantity(string(self.min))
                      || !isQuantity(string(self.max)) || quantity(string(self.min)).compareTo(quantity(string(self.max)))
                      <= 0'
                maxItems: 256
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
                x-kubernetes-validations:
                - message: backend names must be unique
                  rule: size(self) > 16 || self.all(a, self.exists_one(b, a.name ==
                    b.name))
                - message: set weight on all backends or on none
                  rule: self.all(b, has(b.weight)) || self.all(b, !has(b.weight))
                - message: set keyPrefix on all backends or on none
                  rule: self.all(b, has(b.keyPrefix)) || self.all(b, !has(b.keyPrefix))
              budget:
                description: The memory that the caches share. Leave it out if the backends
                  have a keyPrefix.
                properties:
                  headroomPercent:
                    default: 25
                    description: The percentage of a container's memory that its cache
                      must leave free.
                    format: double
                    maximum: 90
                    minimum: 0
                    type: number
                  memory:
                    description: The most memory that the caches may have in total,
                      such as 8Gi. Defaults to the sum of their original limits.
                    maxLength: 32
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be an amount of memory such as 512Mi or 1.5Gi; 512m
                        is half a byte
                      rule: string(self) == '0' || (isQuantity(string(self)) && quantity(string(self)).compareTo(quantity('1Mi'))
                        >= 0 && quantity(string(self)).compareTo(quantity('256Ti'))
                        <= 0)
                  min:
                    description: Lets the total memory shrink as low as this. While
                      latency is well under the target, Adaptive then frees memory that
                      brings almost no hits.
                    maxLength: 32
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be an amount of memory such as 512Mi or 1.5Gi; 512m
                        is half a byte
                      rule: string(self) == '0' || (isQuantity(string(self)) && quantity(string(self)).compareTo(quantity('1Mi'))
                        >= 0 && quantity(string(self)).compareTo(quantity('256Ti'))
                        <= 0)
                  per:
                    default: Policy
                    description: With `Policy`, all caches share one budget. With `Pod`
                      or `Node`, each pod or node has its own budget, and a backend's
                      min and max apply per pod or node. It cannot be changed later.
                    enum:
                    - Policy
                    - Pod
                    - Node
                    type: string
                  slackPercent:
                    default: 25
                    description: A cache that shrinks may not return its freed memory
                      to the system. If unreturned memory exceeds this percentage of
                      the budget, tailcache stops enlarging caches.
                    format: double
                    maximum: 1000
                    minimum: 0
                    type: number
                type: object
                x-kubernetes-validations:
                - message: min must not be more than memory
                  rule: '!has(self.min) || !has(self.memory) || !isQuantity(string(self.min))
                    || !isQuantity(string(self.memory)) || quantity(string(self.min)).compareTo(quantity(string(self.memory)))
                    <= 0'
              interval:
                default: 5s
                description: Time between steps, from 1s to 24h.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 1s to 24h, such as 30s
                  rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
              maxStepPercent:
                default: 5
                description: The largest percentage of a cache that one step may evict.
                  It is raised to taxPercent if that is higher.
                format: double
                maximum: 100
                type: number
                x-kubernetes-validations:
                - message: must be above 0; to stop resizing, set suspend
                  rule: self > 0.0
              minPercent:
                default: 25
                description: The default floor, as a percentage of a backend's starting
                  size. For example, at 10 a backend that started with 1000Mi keeps
                  100Mi.
                format: double
                maximum: 100
                minimum: 0
                type: number
              mode:
                default: Apply
                description: Apply resizes or steers the caches. Recommend only reports
                  what Apply would do.
                enum:
                - Apply
                - Recommend
                type: string
              objectives:
                description: The latencies to reduce. With several, blame is their weighted
                  mean. Only the Static strategy works without one.
                items:
                  properties:
                    backendLabel:
                      default: blocking_backend
                      description: The label that names the backend that a request waited
                        for longest.
                      maxLength: 253
                      minLength: 1
                      type: string
                    calls:
                      description: A histogram of the service's calls to its backends,
                        from which blame is estimated.
                      properties:
                        backendLabel:
                          description: The label that names the callee, such as server_address.
                            Defaults to the objective's backendLabel.
                          maxLength: 253
                          minLength: 1
                          type: string
                        matchLabels:
                          additionalProperties:
                            type: string
                          description: Only series with these labels count. Choose the
                            calls that this service makes.
                          maxProperties: 32
                          type: object
                        metric:
                          description: The histogram's name, such as db_client_operation_duration_seconds.
                          maxLength: 253
                          minLength: 1
                          type: string
                        unit:
                          description: The unit of its buckets. Defaults to Milliseconds
                            if its name says so, else Seconds.
                          enum:
                          - Seconds
                          - Milliseconds
                          type: string
                      required:
                      - metric
                      type: object
                    matchLabels:
                      additionalProperties:
                        type: string
                      description: Only series of the metric with these labels count.
                      maxProperties: 32
                      type: object
                    metric:
                      description: The name of a histogram of request latency. It must
                        have a label for the blocking backend, unless the objective
                        has `calls`.
                      maxLength: 253
                      minLength: 1
                      type: string
                    minRequests:
                      default: 10
                      description: tailcache acts only if at least this many requests
                        are near the percentile. For P99, 1% of all requests are near
                        it, so the default of 10 needs 1,000 requests in the window.
                      minimum: 0
                      type: integer
                    name:
                      description: Names the objective in the status. Defaults to the
                        metric's name.
                      maxLength: 63
                      minLength: 1
                      type: string
                    percentile:
                      default: 99
                      description: The percentile to reduce, from 50 to below 100.
                      format: double
                      type: number
                      x-kubernetes-validations:
                      - message: must be at least 50 and below 100, such as 99
                        rule: self >= 50.0 && self < 100.0
                    query:
                      description: 'Instead of metric: a PromQL query that gives the
                        number of slow requests for each value of backendLabel.'
                      maxLength: 8192
                      minLength: 1
                      type: string
                    target:
                      description: The latency to stay under, such as 150ms. Adaptive
                        starts to evict keys at half of it. With no target, Adaptive
                        moves only unused memory.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration such as 150ms, up to 24h
                        rule: duration(self) > duration('0s') && duration(self) <= duration('24h')
                    unit:
                      description: The unit of the metric's buckets. Defaults to Milliseconds
                        if its name says so, else Seconds.
                      enum:
                      - Seconds
                      - Milliseconds
                      type: string
                    weight:
                      default: 1
                      description: How much this objective counts against the others.
                      format: double
                      type: number
                      x-kubernetes-validations:
                      - message: must be above 0 and at most 1000000000
                        rule: self > 0.0 && self <= 1e9
                    window:
                      default: 1m
                      description: How far back each step looks. Make it at least four
                        scrape intervals.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration from 1s to 24h, such as 30s
                        rule: duration(self) >= duration('1s') && duration(self) <=
                          duration('24h')
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one of metric and query
                    rule: has(self.metric) != has(self.query)
                  - message: target and matchLabels need a metric, not a query
                    rule: '!has(self.query) || (!has(self.target) && (!has(self.matchLabels)
                      || size(self.matchLabels) == 0))'
                  - message: calls needs a metric, which is the histogram of requests
                    rule: '!has(self.calls) || has(self.metric)'
                maxItems: 16
                type: array
                x-kubernetes-validations:
                - message: objective names must be unique
                  rule: self.all(a, !has(a.name) || self.exists_one(b, has(b.name) &&
                    a.name == b.name))
              prometheus:
                description: Where to read the objectives. Optional in a cluster.
                properties:
                  secretRef:
                    description: A Secret that has a token, or a username and password.
                      For https it can also have ca.crt, tls.crt and tls.key.
                    properties:
                      name:
                        description: 'A Secret in the policy''s namespace with the label
                          tailcache.dev/readable: "true".'
                        maxLength: 253
                        minLength: 1
                        type: string
                      passwordKey:
                        description: The key that holds the password, if it is not "password".
                        maxLength: 253
                        minLength: 1
                        type: string
                    required:
                    - name
                    type: object
                  tenant:
                    description: Sent as the X-Scope-OrgID header.
                    maxLength: 253
                    minLength: 1
                    type: string
                  url:
                    description: Base URL of Prometheus, Thanos, Mimir or VictoriaMetrics.
                      In a cluster it must be one that the operator allows, and defaults
                      to the operator's first --prometheus-url.
                    maxLength: 2048
                    type: string
                    x-kubernetes-validations:
                    - message: must be an http or https URL with no credentials, query
                        or fragment
                      rule: self.matches('^https?://[^/@?#]+(/[^?#]*)?$')
                type: object
              sampleKeys:
                description: Lets the operator sample each backend's keys, to measure
                  its miss curve and forecast its misses. It then sees keys' names,
                  and no values.
                type: boolean
              steerBy:
                description: How backends with a keyPrefix get their shares. Module,
                  the default, needs the hyperbolic module. Touch works on a stock Redis
                  or Valkey, which counts each touch as a hit.
                enum:
                - Module
                - Touch
                type: string
              strategy:
                default: Adaptive
                description: How shares are chosen. Adaptive moves unused memory first,
                  and more when a target is at risk. RobinHood always moves memory by
                  blame. HillClimb evens out latencies. Static sets fixed sizes, in
                  proportion to the weights.
                enum:
                - RobinHood
                - HillClimb
                - Adaptive
                - Static
                type: string
              suspend:
                default: false
                description: Stops all resizing and leaves the limits as they are. The
                  status stays up to date.
                type: boolean
              taxPercent:
                default: 1
                description: How fast memory moves. RobinHood takes this percentage
                  of every share in each step. While a target is at risk, Adaptive evicts
                  at most five times as much.
                format: double
                maximum: 100
                type: number
                x-kubernetes-validations:
                - message: must be above 0; to stop resizing, set suspend
                  rule: self > 0.0
            required:
            - backends
            type: object
            x-kubernetes-validations:
            - message: give at least one objective, or use strategy Static
              rule: self.strategy == 'Static' || (has(self.objectives) && size(self.objectives)
                > 0)
            - message: addresses need budget.per Policy; use a selector
              rule: '!has(self.budget) || self.budget.per == ''Policy'' || self.backends.all(b,
                !has(b.addresses) || size(b.addresses) == 0)'
            - message: HillClimb compares latencies, so every objective needs a metric
              rule: self.strategy != 'HillClimb' || !has(self.objectives) || self.objectives.all(o,
                !has(o.query))
            - message: 'budget does not go with keyPrefix: the Redis keeps its own maxmemory'
              rule: '!has(self.budget) || !self.backends.exists(b, has(b.keyPrefix))'
            - message: a policy cannot change between a budget and keyPrefix; delete
                it and create it again
              rule: self.backends.exists(b, has(b.keyPrefix)) == oldSelf.backends.exists(b,
                has(b.keyPrefix))
            - message: sampleKeys does not go with keyPrefix
              rule: '!has(self.sampleKeys) || !self.sampleKeys || !self.backends.exists(b,
                has(b.keyPrefix))'
            - message: budget.per is immutable; delete the policy and create it again
              rule: '(has(self.budget) ? self.budget.per : ''Policy'') == (has(oldSelf.budget)
                ? oldSelf.budget.per : ''Policy'')'
            - message: budget.min needs an objective with a target
              rule: '!has(self.budget) || !has(self.budget.min) || (has(self.objectives)
                && self.objectives.exists(o, has(o.target)))'
            - message: keyPrefix does not go with min or max, unless steerBy is Touch
              rule: (has(self.steerBy) && self.steerBy == 'Touch') || !self.backends.exists(b,
                has(b.keyPrefix) && (has(b.min) || has(b.max)))
            - message: steerBy needs backends with a keyPrefix
              rule: '!has(self.steerBy) || self.backends.exists(b, has(b.keyPrefix))'
          status:
            default:
              observedGeneration: -1
            description: What the last step saw and did.
            properties:
              advice:
                description: A suggested change to the policy, such as a lower floor
                  or a first target.
                type: string
              backends:
                description: The blame and the total memory of each backend.
                items:
                  properties:
                    allocated:
                      description: The sum of the limits that its caches had when the
                        step began.
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    blamePercent:
                      description: The percentage of the slow requests that waited longest
                        for it. Absent without a usable signal.
                      format: double
                      type: number
                    caches:
                      default: 0
                      description: How many caches it has.
                      format: int32
                      type: integer
                    configuredLimit:
                      description: The highest limit that a restart would bring back
                        to one of its caches, or 0 for none. Absent if unknown.
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    containers:
                      description: 'With resizePods: the sum of its containers'' memory
                        limits.'
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    cost:
                      description: 'Under steerBy Module: the cost of its keys after
                        the step, where a key with no class costs 1. In Recommend mode,
                        what that would be.'
                      format: double
                      type: number
                    initial:
                      description: The sum of its caches' limits when they were first
                        found. While a policy's pods start one by one, it grows with
                        them.
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    initialBudgets:
                      description: How many pods or nodes initial was spread over, if
                        more than one.
                      format: int32
                      type: integer
                    initialCost:
                      description: 'Under steerBy Module: the cost that its keys were
                        first found with. It is a number, AUTO, or none for no class.'
                      type: string
                    initialSharePercent:
                      description: 'Under steerBy Touch, while keys are touched: the
                        share that it had before that.'
                      format: double
                      type: number
                    message:
                      description: Why its size changes or stays, and what to do about
                        any problem.
                      type: string
                    missCurve:
                      description: 'With sampleKeys: what its memory is worth. Amounts
                        are for one budget, and leave out replicas.'
                      properties:
                        measuredUpTo:
                          description: Beyond this the points are extrapolated.
                          maxLength: 32
                          x-kubernetes-int-or-string: true
                        needed:
                          description: The least memory that would have lost next to
                            no hits at any time that was sampled in the last day.
                          maxLength: 32
                          x-kubernetes-int-or-string: true
                        points:
                          description: Each is an amount of memory, the miss ratio at
                            it, and the two ends of that ratio's range, with spaces
                            between.
                          items:
                            type: string
                          type: array
                        time:
                          description: When it was last measured. It is dropped after
                            a day.
                          format: date-time
                          type: string
                      required:
                      - measuredUpTo
                      - needed
                      - points
                      - time
                      type: object
                    missRatio:
                      description: 'With sampleKeys: the part of its lookups that missed
                        in about the last minute, from 0 to 1.'
                      format: double
                      type: number
                    name:
                      description: The backend's name in the spec.
                      type: string
                    originals:
                      description: What each of its present caches would have without
                        tailcache. It is the default budget, and what deleting the policy
                        returns to.
                      items:
                        properties:
                          caches:
                            description: The caches that this is for. Absent for all
                              those that no other entry names.
                            items:
                              type: string
                            type: array
                          container:
                            description: The memory of its container.
                            maxLength: 32
                            x-kubernetes-int-or-string: true
                          limit:
                            description: The limit of one cache, or 0 for none.
                            maxLength: 32
                            x-kubernetes-int-or-string: true
                        required:
                        - limit
                        type: object
                      type: array
                    peakResident:
                      description: 'With memcached that keeps the memory it frees: the
                        most that one of its caches has held, which counts as resident.
                        Absent while none has shrunk.'
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    projected:
                      description: The memory that it would have after ten minutes of
                        the same blame.
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    projectedContainers:
                      description: 'With resizePods: what that would be with the projected
                        memory.'
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    projectedMissRatio:
                      description: 'With sampleKeys: what that would settle at with
                        the projected memory.'
                      format: double
                      type: number
                    projectedSharePercent:
                      description: 'With keyPrefix: where ten minutes of the present
                        blame would take its share.'
                      format: double
                      type: number
                    projection:
                      description: How sure that is.
                      properties:
                        extrapolated:
                          description: Whether the projected memory is outside the part
                            of the curve that was measured.
                          type: boolean
                        high:
                          description: The most.
                          format: double
                          type: number
                        low:
                          description: The least that the projected miss ratio is likely
                            to be.
                          format: double
                          type: number
                      required:
                      - extrapolated
                      - high
                      - low
                      type: object
                    readyCaches:
                      default: 0
                      description: How many of them can be read, and resized or steered.
                      format: int32
                      type: integer
                    reason:
                      description: 'Where the message tells why the policy is Degraded:
                        the reason, as that condition would have it.'
                      type: string
                    reserved:
                      description: The part of its share that is kept for caches whose
                        pods have gone, for ten minutes or until they are replaced.
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    reservedCaches:
                      description: How many caches the reserved memory is kept for,
                        if more than one.
                      format: int32
                      type: integer
                    sharePercent:
                      description: 'In a shared Redis: the percentage that its keys
                        are meant to take up.'
                      format: double
                      type: number
                    snapshot:
                      description: 'With resizePods: the most that one of its caches
                        would load from a snapshot or append-only file at a restart.'
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    taken:
                      description: In one budget, the part of its starting share that
                        Adaptive gave to others while it had a use for it.
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    target:
                      description: The sum of its limits after the step. In Recommend
                        mode, what that would be.
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    trouble:
                      description: Adaptive's long memory of how much it has held up
                        slow requests while a target was at risk, from 0 to 1.
                      format: double
                      type: number
                    used:
                      description: The memory that its caches use. In a shared Redis,
                        an estimate for its keys.
                      maxLength: 32
                      x-kubernetes-int-or-string: true
                    usedPercent:
                      description: 'Under steerBy Touch: the percentage of the Redis''s
                        key memory that its keys take up now.'
                      format: double
                      type: number
                  required:
                  - name
                  type: object
                type: array
              bottleneck:
                description: The backend with the most blame.
                type: string
              conditions:
                description: Ready, Stalled (needs a person), Degraded (some caches
                  are held or capped) and, with a target, ObjectiveMet.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed.  If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details
                        about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers of
                        specific condition types may define expected values and meanings
                        for this field, and whether the values are considered a guaranteed
                        API. The value should be a CamelCase string. This field may
                        not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              lastStepTime:
                description: The time of the step that this status describes. It is
                  renewed every minute, even if nothing else changes.
                format: date-time
                type: string
              latency:
                description: The latency of the first objective at its percentile.
                type: string
              objectives:
                description: What each objective measured.
                items:
                  properties:
                    blameEstimated:
                      description: Whether its blame is estimated from calls, and not
                        read from each request's label.
                      type: boolean
                    latency:
                      description: The latency at its percentile. An objective with
                        a query has none.
                      type: string
                    met:
                      description: Whether the latency is within the target.
                      type: boolean
                    name:
                      description: The objective's name, or its metric's.
                      type: string
                    projectedLatency:
                      description: 'With sampleKeys: what that would be with the projected
                        miss ratios, if each miss took as long as it does now.'
                      type: string
                    requests:
                      description: Requests in the band during the window.
                      format: int64
                      type: integer
                    target:
                      description: The latency to stay under.
                      type: string
                  required:
                  - name
                  type: object
                type: array
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                type: integer
              recommendedBudget:
                description: 'With sampleKeys: the smallest budget.memory that would
                  have lost almost no hits in the last day.'
                maxLength: 32
                x-kubernetes-int-or-string: true
              sharedRedis:
                description: 'Under steerBy Touch: the Redis as a whole.'
                properties:
                  hitPercent:
                    description: The Redis's hit ratio in percent, without tailcache's
                      touches.
                    format: double
                    type: number
                  otherKeys:
                    description: The memory of the keys that belong to no backend.
                    maxLength: 32
                    x-kubernetes-int-or-string: true
                  otherKeysPercent:
                    description: Their percentage of the memory that all keys take.
                    format: double
                    type: number
                  touchedPercent:
                    description: The percentage of its memory that is in keys which
                      are being touched.
                    format: double
                    type: number
                required:
                - otherKeys
                - otherKeysPercent
                - touchedPercent
                type: object
              unallocated:
                description: The part of the budget that no cache has.
                maxLength: 32
                x-kubernetes-int-or-string: true
              warnings:
                description: Problems that make the blame less accurate, but do not
                  stop the policy.
                items:
                  type: string
                type: array
            type: object
        required:
        - spec
        title: TailCachePolicy
        type: object
    served: true
    storage: true
    subresources:
      status: {}
