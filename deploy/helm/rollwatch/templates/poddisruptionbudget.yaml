{{- if gt (int .Values.replicas) 1 }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "rollwatch.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rollwatch.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "rollwatch.selector" . | nindent 6 }}
{{- end }}
