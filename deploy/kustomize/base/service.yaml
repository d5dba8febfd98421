apiVersion: v1
kind: Service
metadata:
  name: rollwatch
spec:
  clusterIP: None
  ports:
    - name: http
      port: 9842
      targetPort: http
