{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "rollwatch.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rollwatch.labels" . | nindent 4 }}
    {{- with .Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  # The alert rules look for job="rollwatch", whatever the release is called.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "rollwatch.selector" . | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval | quote }}
      {{- with .Values.server.tokenSecret }}
      authorization:
        credentials:
          name: {{ quote . }}
          key: token
      {{- end }}
      {{- if .Values.server.tlsSecret }}
      {{- $serverName := printf "%s.%s.svc" (include "rollwatch.name" .) .Release.Namespace }}
      scheme: https
      tlsConfig:
        {{- merge (dict) .Values.serviceMonitor.tlsConfig (dict "serverName" $serverName) | toYaml | nindent 8 }}
      {{- end }}
{{- end }}
