{{- if and .Values.rbac.create .Values.rbac.aggregate }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "tailcache.fullname" . }}-view
  labels:
    {{- include "tailcache.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [tailcache.dev]
    resources: [tailcachepolicies, tailcachepolicies/status]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "tailcache.fullname" . }}-edit
  labels:
    {{- include "tailcache.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [tailcache.dev]
    resources: [tailcachepolicies]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
{{- end }}
