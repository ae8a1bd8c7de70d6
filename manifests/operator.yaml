# Generated from helm/tailcache by `make generate`. Do not edit.
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tailcache
  namespace: "tailcache-system"
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: "tailcache"
      app.kubernetes.io/instance: "tailcache"
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: tailcache
  namespace: "tailcache-system"
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
automountServiceAccountToken: false
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: tailcache-view
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [tailcache.dev]
    resources: [tailcachepolicies, tailcachepolicies/status]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: tailcache-edit
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [tailcache.dev]
    resources: [tailcachepolicies]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: tailcache
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
rules:
  - apiGroups: [tailcache.dev]
    resources: [tailcachepolicies]
    verbs: [list, watch]
  - apiGroups: [tailcache.dev]
    resources: [tailcachepolicies/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create, patch]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: tailcache
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: tailcache
subjects:
  - kind: ServiceAccount
    name: tailcache
    namespace: "tailcache-system"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: tailcache-leader-election
  namespace: "tailcache-system"
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
rules:
  # RBAC cannot narrow `create` to a name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: ["tailcache"]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: tailcache-leader-election
  namespace: "tailcache-system"
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: tailcache-leader-election
subjects:
  - kind: ServiceAccount
    name: tailcache
    namespace: "tailcache-system"
---
apiVersion: v1
kind: Service
metadata:
  name: tailcache
  namespace: "tailcache-system"
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
spec:
  selector:
    app.kubernetes.io/name: "tailcache"
    app.kubernetes.io/instance: "tailcache"
  ports:
    - name: metrics
      port: 8080
      targetPort: metrics
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tailcache
  namespace: "tailcache-system"
  labels:
    app.kubernetes.io/instance: tailcache
    app.kubernetes.io/name: tailcache
    app.kubernetes.io/version: 0.3.0
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: "tailcache"
      app.kubernetes.io/instance: "tailcache"
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: tailcache
        app.kubernetes.io/name: tailcache
        app.kubernetes.io/version: 0.3.0
    spec:
      serviceAccountName: tailcache
      automountServiceAccountToken: true
      enableServiceLinks: false
      containers:
        - name: operator
          image: "localhost/tailcache:0.3.0"
          imagePullPolicy: IfNotPresent
          args:
            - operator
            - --listen=0.0.0.0:8080
            - --lease-name=tailcache
            - --log-format=text
            - "--prometheus-url=http://prometheus-operated.monitoring.svc:9090"
            - --kept-connections=512
          env:
            - name: RUST_LOG
              value: warn,tailcache=info,kube=off
          ports:
            - name: metrics
              containerPort: 8080
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            timeoutSeconds: 5
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            periodSeconds: 5
            timeoutSeconds: 5
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            limits:
              memory: 256Mi
            requests:
              cpu: 20m
              memory: 64Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: "tailcache"
                    app.kubernetes.io/instance: "tailcache"
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      nodeSelector:
        kubernetes.io/os: linux
