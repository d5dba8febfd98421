apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs:
      app.kubernetes.io/name: rollwatch
    includeSelectors: true
resources:
  - serviceaccount.yaml
  - service.yaml
  - statefulset.yaml
configMapGenerator:
  - name: rollwatch
    files: [config.toml]
    options:
      # A fixed name lets running pods reload, and keep the old configuration if the new one is bad.
      disableNameSuffixHash: true
