image:
  # The default names an image that you built and loaded onto the nodes. It says `localhost` because a bare name would
  # be pulled from Docker Hub, from whoever owns that name there.
  repository: localhost/tailcache
  # Default: the chart's appVersion.
  tag: ""
  # sha256:..., which takes the place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

prometheus:
  # The servers that policies may use. The first is the default, and "*" allows any.
  urls:
    - http://prometheus-operated.monitoring.svc:9090
  # The only tenant (X-Scope-OrgID) that policies may use. {namespace} stands for the policy's namespace.
  tenant: ""
  # A policy reads the series of its own namespace, and of these, such as a shared Collector's. "*" allows all, and
  # objectives with a query.
  metricsNamespaces: []

# Serve only these namespaces, with a Role in each in place of the ClusterRole. They must exist. Empty for all.
watchNamespaces: []

# Let policies name caches by address, anywhere that the operator can reach.
allowAddresses: false

# Run only the policies whose labels match, as one shard of several. Empty for all.
policySelector: ""

# How many connections to caches are kept open between steps. Other caches are dialled each time.
keptConnections: 512

# Where /metrics, /healthz and /readyz are served. In an IPv6 cluster, set the address to "::".
listen:
  address: 0.0.0.0
  port: 8080

# The Lease by which replicas elect a leader. Default: the release's full name.
leaseName: ""

log:
  # text or json.
  format: text
  # error, warn, info, debug or trace.
  level: info

crds:
  install: true
  # Leave the CRD on uninstall. Deleting it deletes every policy.
  keep: true

rbac:
  create: true
  # Add policies to the built-in view, edit and admin roles.
  aggregate: true
  # Let the operator resize pods in place, which a backend's resizePods needs.
  resizePods: false
  secrets:
    # Let the operator get Secrets, which a policy's secretRef needs. It can never list or watch them.
    enabled: true
    # Only Secrets with these names. Empty for any.
    names: []

serviceAccount:
  create: true
  # Default: the release's full name.
  name: ""
  annotations: {}

# One replica leads and the others stand by.
replicaCount: 2

# Made only when there is more than one replica.
podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

resources:
  requests:
    cpu: 20m
    memory: 64Mi
  limits:
    memory: 256Mi

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile:
    type: RuntimeDefault

securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

nodeSelector:
  kubernetes.io/os: linux
tolerations: []
# Default: replicas prefer different nodes.
affinity: {}
topologySpreadConstraints: []
priorityClassName: ""

nameOverride: ""
fullnameOverride: ""
# Added to every object.
commonLabels: {}
podLabels: {}
podAnnotations: {}

extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
# More containers in the operator's pod, such as a signing proxy. One with no securityContext gets the operator's.
extraContainers: []

# The Service in front of /metrics.
service:
  annotations: {}

# Needs the Prometheus Operator. kube-prometheus-stack selects by the label `release: <its release's name>`.
serviceMonitor:
  enabled: false
  labels: {}
  interval: 15s
  relabelings: []
  metricRelabelings: []

# The alerts. Needs the Prometheus Operator.
prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap for Grafana's dashboard sidecar.
grafanaDashboard:
  enabled: false
  # Default: the release's namespace.
  namespace: ""
  labels:
    grafana_dashboard: "1"
  annotations: {}

networkPolicy:
  enabled: false
  # The peers that may read /metrics. Empty for any.
  metricsFrom: []
  # The peers that may send spans to the trace receiver. Empty for the pods of the release's namespace.
  tracesFrom: []
  # Egress rules, which must cover DNS, the API server, Prometheus and the caches. Empty leaves egress open.
  egress: []

# A receiver that turns OpenTelemetry traces into the histogram that policies need. It shares the operator's image,
# scheduling, security and ServiceMonitor values.
traces:
  enabled: false
  # More than one needs all spans of a trace sent to one replica; see examples/collector.yaml.
  replicaCount: 1
  # The rules file's content: services, routes and callees.
  rules: {}
  # How long a trace must be quiet before its requests are counted.
  wait: 6s
  # How long the first spans of a request that has not ended are kept.
  maxRequestDuration: 2m
  # Memory for waiting spans. Keep the memory limit about 128Mi above it.
  buffer: 192Mi
  resources:
    requests:
      cpu: 100m
      memory: 320Mi
    limits:
      memory: 320Mi
