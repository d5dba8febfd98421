apiVersion: v1
kind: Service
metadata:
  name: {{ include "rollwatch.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rollwatch.labels" . | nindent 4 }}
spec:
  clusterIP: None
  selector:
    {{- include "rollwatch.selector" . | nindent 4 }}
  ports:
    - name: http
      port: {{ int .Values.server.port }}
      targetPort: http
