apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "tailcache.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "tailcache.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicaCount }}
  selector:
    matchLabels:
      {{- include "tailcache.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "tailcache.labelsWith" (list . .Values.podLabels) | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "tailcache.serviceAccountName" . }}
      automountServiceAccountToken: true
      enableServiceLinks: false
      containers:
        - name: operator
          image: {{ include "tailcache.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            {{- with .Values.listen }}
            - --listen={{ contains ":" .address | ternary (printf "[%s]" .address) .address }}:{{ .port }}
            {{- end }}
            - --lease-name={{ include "tailcache.leaseName" . }}
            - --log-format={{ .Values.log.format }}
            {{- range .Values.prometheus.urls }}
            - {{ printf "--prometheus-url=%s" . | quote }}
            {{- end }}
            {{- with .Values.prometheus.tenant }}
            - {{ printf "--prometheus-tenant=%s" . | quote }}
            {{- end }}
            {{- range .Values.prometheus.metricsNamespaces }}
            - {{ printf "--metrics-namespace=%s" . | quote }}
            {{- end }}
            {{- range .Values.watchNamespaces }}
            - --namespace={{ . }}
            {{- end }}
            {{- with .Values.policySelector }}
            - {{ printf "--policy-selector=%s" . | quote }}
            {{- end }}
            {{- if hasKey .Values "keptConnections" }}
            - --kept-connections={{ int .Values.keptConnections }}
            {{- end }}
            {{- if .Values.allowAddresses }}
            - --allow-addresses
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: RUST_LOG
              value: warn,tailcache={{ .Values.log.level }},kube=off
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - name: metrics
              containerPort: {{ .Values.listen.port }}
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
          {{- with .Values.resources }}
          resources:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          {{- with .Values.securityContext }}
          securityContext:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          {{- with .Values.extraVolumeMounts }}
          volumeMounts:
            {{- toYaml . | nindent 12 }}
          {{- end }}
        {{- range .Values.extraContainers }}
        {{- $container := deepCopy . }}
        {{- if and $.Values.securityContext (not (hasKey . "securityContext")) }}
        {{- $_ := set $container "securityContext" $.Values.securityContext }}
        {{- end }}
        {{- list $container | toYaml | nindent 8 }}
        {{- end }}
      {{- include "tailcache.placement" . | nindent 6 }}
      {{- with .Values.extraVolumes }}
      volumes:
        {{- toYaml . | nindent 8 }}
      {{- end }}
