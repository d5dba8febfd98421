apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: rollwatch
  labels:
    app.kubernetes.io/name: rollwatch
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: rollwatch
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - {port: http, protocol: TCP}
  egress:
    # By port alone: a policy cannot name hosts, and the addresses of Entra and the IdPs change.
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
        - {port: 443, protocol: TCP}
