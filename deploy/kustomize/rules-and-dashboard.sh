#!/bin/sh
# Prints the alert rules as a PrometheusRule and the dashboard as a ConfigMap, for `kubectl apply -f -`.
# A script, because kustomize reads no file outside its own directory and cannot wrap one in a custom resource.
set -eu
deploy=$(dirname "$0")/..

cat <<END
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: rollwatch
  labels:
    app.kubernetes.io/name: rollwatch
spec:
END
sed 's/^/  /' "$deploy/prometheus/rollwatch.rules.yml"

cat <<END
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: rollwatch-dashboard
  labels:
    app.kubernetes.io/name: rollwatch
    grafana_dashboard: "1"
data:
  rollwatch.json: |
END
sed 's/^/    /' "$deploy/grafana/rollwatch.json"
