apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rollwatch
spec:
  template:
    spec:
      containers:
        - name: rollwatch
          env:
            - name: AZURE_FEDERATED_TOKEN_FILE
              value: /run/rollwatch/identity/token
          volumeMounts:
            - {name: identity, mountPath: /run/rollwatch/identity, readOnly: true}
      volumes:
        - name: identity
          projected:
            sources:
              - serviceAccountToken:
                  path: token
                  audience: api://AzureADTokenExchange
                  expirationSeconds: 3600
