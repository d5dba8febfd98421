apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "rollwatch.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rollwatch.labels" . | nindent 4 }}
data:
  config.toml: |
    {{- include "rollwatch.config" . | nindent 4 }}
  {{- with .Values.configFiles }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
