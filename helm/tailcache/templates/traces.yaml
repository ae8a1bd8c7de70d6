{{- if .Values.traces.enabled }}
{{- /* Under a name of its own, so that none of the operator's selectors match its pods. */}}
{{- $values := deepCopy .Values }}
{{- $_ := set $values "nameOverride" (printf "%s-traces" (include "tailcache.name" . | trunc 56 | trimSuffix "-")) }}
{{- $_ = set $values "fullnameOverride" (printf "%s-traces" (include "tailcache.fullname" . | trunc 40 | trimSuffix "-")) }}
{{- with dict "Values" $values "Chart" .Chart "Release" .Release }}
{{- $name := include "tailcache.fullname" . }}
{{- $host := contains ":" .Values.listen.address | ternary (printf "[%s]" .Values.listen.address) .Values.listen.address }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "tailcache.labels" . | nindent 4 }}
data:
  rules.yaml: |
    {{- toYaml .Values.traces.rules | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "tailcache.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.traces.replicaCount }}
  selector:
    matchLabels:
      {{- include "tailcache.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "tailcache.labelsWith" (list . .Values.podLabels) | nindent 8 }}
      annotations:
        {{- /* The rules are read at the start, so a change to them must replace the pods. */}}
        {{- merge (dict "checksum/rules" (toYaml .Values.traces.rules | sha256sum)) .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: traces
          image: {{ include "tailcache.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - traces
            - --file=/etc/tailcache/rules.yaml
            - --grpc={{ $host }}:4317
            - --http={{ $host }}:4318
            - --listen={{ $host }}:{{ .Values.listen.port }}
            - --wait={{ .Values.traces.wait }}
            - --max-request-duration={{ .Values.traces.maxRequestDuration }}
            - --buffer={{ .Values.traces.buffer }}
            - --log-format={{ .Values.log.format }}
          env:
            - name: RUST_LOG
              value: warn,tailcache={{ .Values.log.level }}
          ports:
            - {name: otlp-grpc, containerPort: 4317}
            - {name: otlp-http, containerPort: 4318}
            - {name: metrics, containerPort: {{ .Values.listen.port }}}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            {{- toYaml .Values.traces.resources | nindent 12 }}
          {{- with .Values.securityContext }}
          securityContext:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          volumeMounts:
            - {name: rules, mountPath: /etc/tailcache, readOnly: true}
      {{- include "tailcache.placement" . | nindent 6 }}
      volumes:
        - name: rules
          configMap:
            name: {{ $name }}
---
# Headless, so that the Collector's load_balancing exporter finds each replica.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "tailcache.labels" . | nindent 4 }}
spec:
  clusterIP: None
  selector:
    {{- include "tailcache.selectorLabels" . | nindent 4 }}
  ports:
    - {name: otlp-grpc, port: 4317, appProtocol: grpc}
    - {name: otlp-http, port: 4318}
    - {name: metrics, port: {{ .Values.listen.port }}}
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "tailcache.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- include "tailcache.selectorLabels" . | nindent 6 }}
  # The receiver dials nothing, so it has no egress.
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - port: otlp-grpc
        - port: otlp-http
      from:
        {{- .Values.networkPolicy.tracesFrom | default (list (dict "podSelector" dict)) | toYaml | nindent 8 }}
    - ports:
        - port: metrics
      {{- with .Values.networkPolicy.metricsFrom }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
{{- if .Values.serviceMonitor.enabled }}
---
{{ include "tailcache.serviceMonitor" . }}
{{- end }}
{{- end }}
{{- end }}
