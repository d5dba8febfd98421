apiVersion: v2
name: rollwatch
description: Warns days before a signing-certificate rollover breaks sign-in to a federated Microsoft Entra ID domain
type: application
version: 0.1.0
appVersion: "0.1.0"
keywords: [entra, adfs, saml, prometheus, monitoring]
