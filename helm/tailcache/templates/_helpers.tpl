{{- define "tailcache.name" -}}
{{- .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* Short enough to leave room for a suffix such as -leader-election. */}}
{{- define "tailcache.fullname" -}}
{{- $name := include "tailcache.name" . }}
{{- $default := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) }}
{{- .Values.fullnameOverride | default $default | trunc 47 | trimSuffix "-" }}
{{- end }}

{{- define "tailcache.selectorLabels" -}}
app.kubernetes.io/name: {{ include "tailcache.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Takes the root context and more labels, as a list. Nothing can override the labels that selectors match. */}}
{{- define "tailcache.labelsWith" -}}
{{- $root := first . }}
{{- $standard := dict
  "app.kubernetes.io/version" $root.Chart.AppVersion
  "app.kubernetes.io/managed-by" $root.Release.Service
  "helm.sh/chart" (printf "%s-%s" $root.Chart.Name $root.Chart.Version | replace "+" "_" | trunc 63) }}
{{- $selector := include "tailcache.selectorLabels" $root | fromYaml }}
{{- merge $selector (last . | default dict) ($root.Values.commonLabels | default dict) $standard | toYaml }}
{{- end }}

{{- define "tailcache.labels" -}}
{{- include "tailcache.labelsWith" (list . dict) }}
{{- end }}

{{- define "tailcache.serviceAccountName" -}}
{{- if not (or .Values.serviceAccount.create .Values.serviceAccount.name) }}
{{- fail "set serviceAccount.name when serviceAccount.create is false" }}
{{- end }}
{{- .Values.serviceAccount.name | default (include "tailcache.fullname" .) }}
{{- end }}

{{- define "tailcache.leaseName" -}}
{{- .Values.leaseName | default (include "tailcache.fullname" .) }}
{{- end }}

{{- define "tailcache.image" -}}
{{- with .Values.image }}
{{- if .digest }}{{ .repository }}@{{ .digest }}{{ else }}{{ .repository }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end }}
{{- end }}

{{- define "tailcache.subjects" -}}
subjects:
  - kind: ServiceAccount
    name: {{ include "tailcache.serviceAccountName" . }}
    namespace: {{ .Release.Namespace | quote }}
{{- end }}

{{/* The part of a pod's spec that the operator and the trace receiver share. */}}
{{- define "tailcache.placement" -}}
affinity:
  {{- with .Values.affinity }}
  {{- toYaml . | nindent 2 }}
  {{- else }}
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 100
        podAffinityTerm:
          topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels:
              {{- include "tailcache.selectorLabels" . | nindent 14 }}
  {{- end }}
{{- with .Values.priorityClassName }}
priorityClassName: {{ quote . }}
{{- end }}
{{- with .Values.podSecurityContext }}
securityContext:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with .Values.imagePullSecrets }}
imagePullSecrets:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with .Values.nodeSelector }}
nodeSelector:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with .Values.tolerations }}
tolerations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with .Values.topologySpreadConstraints }}
topologySpreadConstraints:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
