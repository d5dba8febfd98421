apiVersion: v1
kind: ServiceAccount
metadata:
  name: rollwatch
automountServiceAccountToken: false
