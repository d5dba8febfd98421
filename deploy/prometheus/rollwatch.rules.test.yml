# Run with: promtool test rules rollwatch.rules.test.yml
# Series have one sample a minute, from 1970-01-01 00:00 UTC.
rule_files:
  - rollwatch.rules.yml
evaluation_interval: 1m

tests:
  - name: a critical finding waits a minute, keeps its labels, and resolves at once
    interval: 1m
    input_series:
      - series: rollwatch_finding{job="idm", instance="a:9842", tenant="contoso", domain="contoso.com", code="certificate_mismatch", severity="critical", team="identity"}
        values: 1x4 stale
      - series: rollwatch_tenant_up{job="idm", instance="a:9842", tenant="contoso"}
        values: 1x10
      - series: rollwatch_domain_info{tenant="contoso", domain="contoso.com", kind="domain", idp_host="sts.contoso.com"}
        values: 1x10
      - &instance_a
        series: rollwatch_build_info{job="idm", instance="a:9842"}
        values: 1x120
      - &external_url
        series: rollwatch_web_info{job="idm", instance="a:9842", url="https://example.com/rw"}
        values: 1x120
    alert_rule_test:
      - {alertname: RollwatchCritical, eval_time: 0m}
      - alertname: RollwatchCritical
        eval_time: 1m
        exp_alerts:
          - exp_labels: {tenant: contoso, domain: contoso.com, code: certificate_mismatch, severity: critical, team: identity}
            exp_annotations:
              summary: "contoso.com (contoso): Entra holds no valid certificate that the IdP publishes. Sign-in is probably failing now."
              description: "The IdP is sts.contoso.com. To reach Entra, use a cloud-only administrator account, since this domain's accounts may be locked out. The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso/contoso.com#contoso/contoso.com"
              runbook_url: https://example.com/rw/runbook#certificate_mismatch
      - {alertname: RollwatchWarning, eval_time: 4m}
      - {alertname: RollwatchCritical, eval_time: 5m}

  - name: two replicas give one warning, with the earlier deadline and no link to a pod
    interval: 1m
    input_series:
      - series: rollwatch_finding{job="idm", instance="a:9842", pod="rw-0", container="rw", endpoint="http", service="rw", node="n1", namespace="ops", tenant="contoso", domain="contoso.com", code="successor_not_trusted", severity="warning"}
        values: 1x10
      - series: rollwatch_finding{job="idm2", instance="b:9842", pod="rw-1", container="rw", endpoint="http", service="rw2", node="n2", namespace="ops", tenant="contoso", domain="contoso.com", code="successor_not_trusted", severity="warning"}
        values: 1x10
      - series: rollwatch_domain_deadline_timestamp_seconds{instance="a:9842", tenant="contoso", domain="contoso.com"}
        values: 1803904200x10
      - series: rollwatch_domain_deadline_timestamp_seconds{instance="b:9842", tenant="contoso", domain="contoso.com"}
        values: 1804000000x10
      - series: rollwatch_domain_deadline_timestamp_seconds{instance="a:9842", tenant="contoso", domain="other.example"}
        values: 1700000000x10
      - series: rollwatch_build_info{job="idm", instance="a:9842", pod="rw-0", namespace="ops"}
        values: 1x10
      - series: rollwatch_build_info{job="idm2", instance="b:9842", pod="rw-1", namespace="ops"}
        values: 1x10
    alert_rule_test:
      - {alertname: RollwatchWarning, eval_time: 4m}
      - alertname: RollwatchWarning
        eval_time: 5m
        exp_alerts:
          - exp_labels: {namespace: ops, tenant: contoso, domain: contoso.com, code: successor_not_trusted, severity: warning}
            exp_annotations:
              summary: "contoso.com (contoso): the IdP has published its next signing certificate, and Entra lacks it. Deadline: 2027-03-01 12:30 UTC."
              description: "The rollwatch status page has the evidence and the command to run."
              runbook_url: ""
      - {alertname: RollwatchCritical, eval_time: 5m}

  - name: a partner's next certificate must not be uploaded early
    interval: 1m
    input_series:
      - series: rollwatch_finding{tenant="contoso", domain="fabrikam.com", code="successor_not_trusted", severity="warning"}
        values: 1x10
      - series: rollwatch_domain_info{tenant="contoso", domain="fabrikam.com", kind="partner", idp_host="sts.fabrikam.com"}
        values: 1x10
    alert_rule_test:
      - alertname: RollwatchWarning
        eval_time: 5m
        exp_alerts:
          - exp_labels: {tenant: contoso, domain: fabrikam.com, code: successor_not_trusted, severity: warning}
            exp_annotations:
              summary: "fabrikam.com (contoso): the IdP has published its next signing certificate, and Entra lacks it."
              description: "This B2B partner has one slot, so upload only as they switch keys. The IdP is sts.fabrikam.com. The rollwatch status page has the evidence and the command to run."
              runbook_url: ""

  - name: summaries of a tenant finding, an unconfirmed outage, a missing or unrelated deadline, and a new code
    interval: 1m
    input_series:
      - series: rollwatch_finding{tenant="contoso", code="tenant_unreachable", severity="warning"}
        values: 1x5
      - series: rollwatch_finding{tenant="contoso", domain="a.example", code="certificate_mismatch", severity="warning"}
        values: 1x5
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}
        values: 1x5
      - series: rollwatch_finding{tenant="contoso", domain="c.example", code="trust_changed", severity="warning"}
        values: 1x5
      - series: rollwatch_domain_deadline_timestamp_seconds{tenant="contoso", domain="c.example"}
        values: 1803904200x5
      - series: rollwatch_finding{tenant="contoso", domain="d.example", code="new_code", severity="warning"}
        values: 1x5
      - *external_url
    alert_rule_test:
      - alertname: RollwatchWarning
        eval_time: 5m
        exp_alerts:
          - exp_labels: {tenant: contoso, code: tenant_unreachable, severity: warning}
            exp_annotations:
              summary: "Tenant contoso: polls keep failing, so changes in Entra go unseen."
              description: "The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso#contoso"
              runbook_url: https://example.com/rw/runbook#tenant_unreachable
          - exp_labels: {tenant: contoso, domain: a.example, code: certificate_mismatch, severity: warning}
            exp_annotations:
              summary: "a.example (contoso): the IdP may be signing with a published certificate that Entra lacks. Sign-in may be failing. This is only a warning, either because the domain is a B2B partner or because rollwatch could not confirm the fault."
              description: "To reach Entra, use a cloud-only administrator account, since this domain's accounts may be locked out. The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso/a.example#contoso/a.example"
              runbook_url: https://example.com/rw/runbook#certificate_mismatch
          - exp_labels: {tenant: contoso, domain: b.example, code: no_successor, severity: warning}
            exp_annotations:
              summary: "b.example (contoso): the signing certificate ends soon or has ended, and no replacement is in sight."
              description: "The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso/b.example#contoso/b.example"
              runbook_url: https://example.com/rw/runbook#no_successor
          - exp_labels: {tenant: contoso, domain: c.example, code: trust_changed, severity: warning}
            exp_annotations:
              summary: "c.example (contoso): the federation trust changed in a way that a rollover does not explain."
              description: "The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso/c.example#contoso/c.example"
              runbook_url: https://example.com/rw/runbook#trust_changed
          - exp_labels: {tenant: contoso, domain: d.example, code: new_code, severity: warning}
            exp_annotations:
              summary: "d.example (contoso): new_code."
              description: "The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso/d.example#contoso/d.example"
              runbook_url: https://example.com/rw/runbook#new_code

  - name: summaries of findings about the IdP, and of unreadable settings
    interval: 1m
    input_series:
      - series: rollwatch_finding{tenant="contoso", domain="a.example", code="idp_nodes_disagree", severity="warning"}
        values: 1x5
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="idp_certificate_expiring", severity="warning"}
        values: 1x5
      - series: rollwatch_finding{tenant="contoso", domain="c.example", code="idp_certificate_expiring", severity="critical"}
        values: 1x5
      - series: rollwatch_finding{tenant="contoso", domain="d.example", code="signer_not_trusted", severity="critical"}
        values: 1x5
      - series: rollwatch_finding{tenant="contoso", domain="e.example", code="configuration_unreadable", severity="critical"}
        values: 1x5
      - series: rollwatch_finding{tenant="contoso", code="configuration_unreadable", severity="warning"}
        values: 1x5
      - *external_url
    alert_rule_test:
      - alertname: RollwatchWarning
        eval_time: 5m
        exp_alerts:
          - exp_labels: {tenant: contoso, domain: a.example, code: idp_nodes_disagree, severity: warning}
            exp_annotations:
              summary: "a.example (contoso): the IdP's servers publish different signing certificates."
              description: "The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso/a.example#contoso/a.example"
              runbook_url: https://example.com/rw/runbook#idp_nodes_disagree
          - exp_labels: {tenant: contoso, code: configuration_unreadable, severity: warning}
            exp_annotations:
              summary: "Tenant contoso: its B2B partners (the SAML or WS-Fed IdPs of its guests) cannot be listed, so a new one would go unwatched."
              description: "The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso#contoso"
              runbook_url: https://example.com/rw/runbook#configuration_unreadable
          - exp_labels: {tenant: contoso, domain: b.example, code: idp_certificate_expiring, severity: warning}
            exp_annotations:
              summary: "b.example (contoso): the IdP's TLS or token-decrypting certificate ends soon or has ended."
              description: "The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso/b.example#contoso/b.example"
              runbook_url: https://example.com/rw/runbook#idp_certificate_expiring
      - alertname: RollwatchCritical
        eval_time: 5m
        exp_alerts:
          - exp_labels: {tenant: contoso, domain: c.example, code: idp_certificate_expiring, severity: critical}
            exp_annotations:
              summary: "c.example (contoso): the IdP's TLS or token-decrypting certificate has expired, so sign-in is probably failing."
              description: "The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso/c.example#contoso/c.example"
              runbook_url: https://example.com/rw/runbook#idp_certificate_expiring
          - exp_labels: {tenant: contoso, domain: d.example, code: signer_not_trusted, severity: critical}
            exp_annotations:
              summary: "d.example (contoso): the IdP probably signs with a certificate that Entra lacks, that has expired or that is not valid yet. Sign-in is probably failing now."
              description: "To reach Entra, use a cloud-only administrator account, since this domain's accounts may be locked out. The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso/d.example#contoso/d.example"
              runbook_url: https://example.com/rw/runbook#signer_not_trusted
          - exp_labels: {tenant: contoso, domain: e.example, code: configuration_unreadable, severity: critical}
            exp_annotations:
              summary: "e.example (contoso): the domain's federation settings cannot be read from Graph."
              description: "The rollwatch status page has the evidence and the command to run: https://example.com/rw/?card=contoso/e.example#contoso/e.example"
              runbook_url: https://example.com/rw/runbook#configuration_unreadable

  - name: two replicas give one critical alert
    interval: 1m
    input_series:
      - series: rollwatch_finding{instance="a:9842", pod="rw-0", tenant="contoso", domain="contoso.com", code="known_backdoor", severity="critical"}
        values: 1x5
      - series: rollwatch_finding{instance="b:9842", pod="rw-1", tenant="contoso", domain="contoso.com", code="known_backdoor", severity="critical"}
        values: 1x5
    promql_expr_test:
      - expr: ALERTS{alertname="RollwatchCritical"}
        eval_time: 5m
        exp_samples:
          - labels: ALERTS{alertname="RollwatchCritical", alertstate="firing", tenant="contoso", domain="contoso.com", code="known_backdoor", severity="critical"}
            value: 1

  - name: a pod that is replaced leaves its alerts firing throughout
    interval: 1m
    input_series:
      - series: rollwatch_finding{instance="a:9842", pod="old", tenant="contoso", domain="contoso.com", code="trust_changed", severity="critical"}
        values: 1x9 stale
      - series: rollwatch_finding{instance="a:9842", pod="old", tenant="contoso", code="credential_expiring", severity="warning"}
        values: 1x9 stale
      - series: rollwatch_tenant_up{instance="a:9842", pod="old", tenant="contoso"}
        values: 1x9 stale
      - series: rollwatch_finding{instance="b:9842", pod="new", tenant="contoso", domain="contoso.com", code="trust_changed", severity="critical"}
        values: _x18 1x12
      - series: rollwatch_finding{instance="b:9842", pod="new", tenant="contoso", code="credential_expiring", severity="warning"}
        values: _x18 1x12
      - series: rollwatch_tenant_up{instance="b:9842", pod="new", tenant="contoso"}
        values: _x18 1x12
    promql_expr_test:
      # Every evaluation from minute 6 to minute 30.
      - expr: count_over_time(ALERTS{alertname=~"Rollwatch(Critical|Warning)", alertstate="firing"}[24m30s])
        eval_time: 30m
        exp_samples:
          - labels: '{alertname="RollwatchCritical", alertstate="firing", tenant="contoso", domain="contoso.com", code="trust_changed", severity="critical"}'
            value: 25
          - labels: '{alertname="RollwatchWarning", alertstate="firing", tenant="contoso", code="credential_expiring", severity="warning"}'
            value: 25

  - name: an outage of the monitor revives no resolved finding, and holds the others for 15 minutes
    interval: 1m
    input_series:
      - series: rollwatch_finding{tenant="contoso", domain="resolved.example", code="trust_changed", severity="critical"}
        values: 1x7 stale
      - series: rollwatch_finding{tenant="contoso", domain="open.example", code="trust_changed", severity="critical"}
        values: 1x9 stale
      - series: rollwatch_tenant_up{tenant="contoso"}
        values: 1x9 stale
    promql_expr_test:
      - expr: &critical_domains count by (domain) (ALERTS{alertname="RollwatchCritical"})
        eval_time: 12m
        exp_samples: &only_open
          - {labels: '{domain="open.example"}', value: 1}
      - {expr: *critical_domains, eval_time: 23m, exp_samples: *only_open}
      - {expr: *critical_domains, eval_time: 25m}

  # In these, an old finding lasts from minute 0 to 9. Its alert, unless held,
  # fires for 9 evaluations if critical and for 5 if a warning.
  - name: an alert ends one evaluation after the one that takes over fires
    interval: 1m
    input_series:
      - series: rollwatch_finding{tenant="contoso", domain="a.example", code="successor_not_trusted", severity="critical"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical"}
        values: _x10 1x50
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning"}
        values: _x10 1x50
      - series: rollwatch_finding{tenant="contoso", domain="c.example", code="no_successor", severity="warning"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="c.example", code="no_successor", severity="critical"}
        values: _x10 1x50
      - series: rollwatch_finding{tenant="contoso", domain="d.example", code="no_successor", severity="warning"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="d.example", code="certificate_mismatch", severity="critical"}
        values: _x10 1x50
      - series: rollwatch_finding{tenant="contoso", code="tenant_unreachable", severity="warning"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", code="tenant_unreachable", severity="critical"}
        values: _x10 1x50
      - &contoso_up
        series: rollwatch_tenant_up{tenant="contoso"}
        values: 1x60
    promql_expr_test:
      - expr: &firing sum without (alertname, alertstate) (ALERTS{alertname=~"Rollwatch(Critical|Warning)", alertstate="firing"})
        eval_time: 11m
        exp_samples:
          - {labels: '{tenant="contoso", domain="a.example", code="successor_not_trusted", severity="critical"}', value: 1}
          - {labels: '{tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical"}', value: 1}
          - {labels: '{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}', value: 1}
          - {labels: '{tenant="contoso", domain="c.example", code="no_successor", severity="warning"}', value: 1}
          - {labels: '{tenant="contoso", domain="c.example", code="no_successor", severity="critical"}', value: 1}
          - {labels: '{tenant="contoso", domain="d.example", code="no_successor", severity="warning"}', value: 1}
          - {labels: '{tenant="contoso", domain="d.example", code="certificate_mismatch", severity="critical"}', value: 1}
          - {labels: '{tenant="contoso", code="tenant_unreachable", severity="warning"}', value: 1}
          - {labels: '{tenant="contoso", code="tenant_unreachable", severity="critical"}', value: 1}
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical"}', value: 1}
          - {labels: '{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}', value: 1}
          - {labels: '{tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning"}', value: 1}
          - {labels: '{tenant="contoso", domain="c.example", code="no_successor", severity="critical"}', value: 1}
          - {labels: '{tenant="contoso", domain="d.example", code="certificate_mismatch", severity="critical"}', value: 1}
          - {labels: '{tenant="contoso", code="tenant_unreachable", severity="critical"}', value: 1}
      - expr: &minutes_firing sum without (alertname, alertstate) (count_over_time(ALERTS{alertname=~"Rollwatch(Critical|Warning)", alertstate="firing"}[2h]))
        eval_time: 60m
        exp_samples:
          - {labels: '{tenant="contoso", domain="a.example", code="successor_not_trusted", severity="critical"}', value: 11}
          - {labels: '{tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical"}', value: 50}
          - {labels: '{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}', value: 11}
          - {labels: '{tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning"}', value: 46}
          - {labels: '{tenant="contoso", domain="c.example", code="no_successor", severity="warning"}', value: 7}
          - {labels: '{tenant="contoso", domain="c.example", code="no_successor", severity="critical"}', value: 50}
          - {labels: '{tenant="contoso", domain="d.example", code="no_successor", severity="warning"}', value: 7}
          - {labels: '{tenant="contoso", domain="d.example", code="certificate_mismatch", severity="critical"}', value: 50}
          - {labels: '{tenant="contoso", code="tenant_unreachable", severity="warning"}', value: 7}
          - {labels: '{tenant="contoso", code="tenant_unreachable", severity="critical"}', value: 50}

  - name: two replicas that change code a minute apart hand over once, and keep the labels
    interval: 1m
    input_series:
      - series: rollwatch_finding{instance="a:9842", tenant="contoso", domain="a.example", code="successor_not_trusted", severity="critical", team="identity"}
        values: 1x8 stale
      - series: rollwatch_finding{instance="a:9842", tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical", team="identity"}
        values: _x9 1x51
      - series: rollwatch_finding{instance="b:9842", tenant="contoso", domain="a.example", code="successor_not_trusted", severity="critical", team="identity"}
        values: 1x9 stale
      - series: rollwatch_finding{instance="b:9842", tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical", team="identity"}
        values: _x10 1x50
      - series: rollwatch_finding{instance="a:9842", tenant="contoso", domain="b.example", code="no_successor", severity="warning", team="identity"}
        values: 1x8 stale
      - series: rollwatch_finding{instance="a:9842", tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning", team="identity"}
        values: _x9 1x51
      - series: rollwatch_finding{instance="b:9842", tenant="contoso", domain="b.example", code="no_successor", severity="warning", team="identity"}
        values: 1x9 stale
      - series: rollwatch_finding{instance="b:9842", tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning", team="identity"}
        values: _x10 1x50
      - *contoso_up
    promql_expr_test:
      - expr: *minutes_firing
        eval_time: 60m
        exp_samples:
          - {labels: '{tenant="contoso", domain="a.example", code="successor_not_trusted", severity="critical", team="identity"}', value: 10}
          - {labels: '{tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical", team="identity"}', value: 51}
          - {labels: '{tenant="contoso", domain="b.example", code="no_successor", severity="warning", team="identity"}', value: 10}
          - {labels: '{tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning", team="identity"}', value: 47}

  - name: no hold for a lesser finding, one that already fires, or one of another domain or tenant
    interval: 1m
    input_series:
      - series: rollwatch_finding{tenant="contoso", domain="a.example", code="trust_changed", severity="critical"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="a.example", code="trust_changed", severity="warning"}
        values: _x10 1x50
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="no_successor", severity="info"}
        values: _x10 1x50
      - series: rollwatch_finding{tenant="contoso", domain="c.example", code="trust_changed", severity="critical"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="c.example", code="known_backdoor", severity="critical"}
        values: 1x60
      - series: rollwatch_finding{tenant="contoso", domain="d.example", code="trust_changed", severity="critical"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="fabrikam", domain="d.example", code="trust_changed", severity="critical"}
        values: _x10 1x50
      - series: rollwatch_finding{tenant="contoso", code="credential_expiring", severity="warning"}
        values: 1x9 stale
      - *contoso_up
    promql_expr_test:
      - expr: *minutes_firing
        eval_time: 60m
        exp_samples:
          - {labels: '{tenant="contoso", domain="a.example", code="trust_changed", severity="critical"}', value: 9}
          - {labels: '{tenant="contoso", domain="a.example", code="trust_changed", severity="warning"}', value: 46}
          - {labels: '{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}', value: 5}
          - {labels: '{tenant="contoso", domain="c.example", code="trust_changed", severity="critical"}', value: 9}
          - {labels: '{tenant="contoso", domain="c.example", code="known_backdoor", severity="critical"}', value: 60}
          - {labels: '{tenant="contoso", domain="d.example", code="trust_changed", severity="critical"}', value: 9}
          - {labels: '{tenant="fabrikam", domain="d.example", code="trust_changed", severity="critical"}', value: 50}
          - {labels: '{tenant="contoso", code="credential_expiring", severity="warning"}', value: 5}

  - name: a new finding revives no alert that ended, never fired, or had other labels
    interval: 1m
    input_series:
      - series: rollwatch_finding{tenant="contoso", domain="a.example", code="successor_not_trusted", severity="critical"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical"}
        values: _x11 1x49
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}
        values: _x7 1x2 stale
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning"}
        values: _x10 1x50
      - series: rollwatch_finding{tenant="contoso", domain="c.example", code="trust_changed", severity="critical", team="old"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="c.example", code="trust_changed", severity="critical", team="new"}
        values: _x10 1x4 stale
      - series: rollwatch_finding{tenant="contoso", domain="c.example", code="known_backdoor", severity="critical", team="new"}
        values: _x15 1x45
      - *contoso_up
    promql_expr_test:
      - expr: *minutes_firing
        eval_time: 60m
        exp_samples:
          - {labels: '{tenant="contoso", domain="a.example", code="successor_not_trusted", severity="critical"}', value: 9}
          - {labels: '{tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical"}', value: 49}
          - {labels: '{tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning"}', value: 46}
          - {labels: '{tenant="contoso", domain="c.example", code="trust_changed", severity="critical", team="old"}', value: 9}
          - {labels: '{tenant="contoso", domain="c.example", code="trust_changed", severity="critical", team="new"}', value: 6}
          - {labels: '{tenant="contoso", domain="c.example", code="known_backdoor", severity="critical", team="new"}', value: 45}

  - name: a hold ends with a new finding that never fires, and after 25 minutes if they keep coming
    interval: 1m
    input_series:
      - series: rollwatch_finding{tenant="contoso", domain="a.example", code="no_successor", severity="warning"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="a.example", code="successor_not_trusted", severity="warning"}
        values: _x10 1x1 stale
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}
        values: 1x9 stale
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning"}
        values: _x10 1x3 stale _x2 1x3 stale _x2 1x3 stale _x2 1x3 stale _x2
      - series: rollwatch_finding{tenant="contoso", domain="b.example", code="update_failed", severity="warning"}
        values: _x14 1x3 stale _x2 1x3 stale _x2 1x3 stale _x2 1x3 stale _x2
      - *contoso_up
    promql_expr_test:
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{tenant="contoso", domain="a.example", code="no_successor", severity="warning"}', value: 1}
          - {labels: '{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}', value: 1}
      - {expr: *firing, eval_time: 12m, exp_samples: &only_b [{labels: '{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}', value: 1}]}
      - {expr: *firing, eval_time: 33m, exp_samples: *only_b}
      - {expr: *firing, eval_time: 35m}

  - name: a code that changes during a long restart is handed over too
    interval: 1m
    input_series:
      - series: rollwatch_finding{instance="a:9842", tenant="contoso", domain="a.example", code="successor_not_trusted", severity="critical"}
        values: 1x9 stale
      - series: rollwatch_finding{instance="b:9842", tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical"}
        values: _x24 1x36
      - series: rollwatch_finding{instance="a:9842", tenant="contoso", domain="b.example", code="no_successor", severity="warning"}
        values: 1x9 stale
      - series: rollwatch_finding{instance="b:9842", tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning"}
        values: _x24 1x36
      - series: rollwatch_tenant_up{tenant="contoso"}
        values: 1x9 stale _x13 1x36
    promql_expr_test:
      - expr: *minutes_firing
        eval_time: 60m
        exp_samples:
          - {labels: '{tenant="contoso", domain="a.example", code="successor_not_trusted", severity="critical"}', value: 25}
          - {labels: '{tenant="contoso", domain="a.example", code="signer_not_trusted", severity="critical"}', value: 36}
          - {labels: '{tenant="contoso", domain="b.example", code="no_successor", severity="warning"}', value: 25}
          - {labels: '{tenant="contoso", domain="b.example", code="successor_not_trusted", severity="warning"}', value: 32}

  - name: a healthy instance with info findings raises nothing
    interval: 1m
    input_series:
      - *instance_a
      - series: up{job="idm", instance="a:9842"}
        values: 1x60
      - series: rollwatch_finding{job="idm", instance="a:9842", tenant="contoso", domain="contoso.com", code="no_successor", severity="info"}
        values: 1x60
      - series: rollwatch_tenant_up{job="idm", instance="a:9842", tenant="contoso"}
        values: 1x60
      - series: rollwatch_tenant_last_poll_timestamp_seconds{job="idm", instance="a:9842", tenant="contoso"}
        values: 0x14 900x14 1800x14 2700x15
      - &interval_a
        series: rollwatch_poll_interval_seconds{job="idm", instance="a:9842"}
        values: 900x120
      - &started_a
        series: rollwatch_process_start_time_seconds{job="idm", instance="a:9842"}
        values: 0x120
      - series: rollwatch_receiver_up{job="idm", instance="a:9842", receiver="teams"}
        values: 1x60
      - series: rollwatch_store_up{job="idm", instance="a:9842"}
        values: 1x60
      - series: rollwatch_config_last_reload_successful{job="idm", instance="a:9842"}
        values: 1x60
    promql_expr_test:
      - {expr: "count_over_time(ALERTS[2h])", eval_time: 60m}

  - name: one replica down under any job name, linked to the other's runbook
    interval: 1m
    input_series:
      - series: up{job="idm", instance="a:9842"}
        values: 1 1 0x20
      - series: rollwatch_build_info{job="idm", instance="a:9842"}
        values: 1 1 stale
      - series: up{job="idm", instance="b:9842"}
        values: 1x20
      - series: rollwatch_build_info{job="idm", instance="b:9842"}
        values: 1x20
      - series: up{job="node", instance="c:9100"}
        values: 0x20
    alert_rule_test:
      - {alertname: RollwatchDown, eval_time: 6m}
      - alertname: RollwatchDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: idm, instance: "a:9842", severity: warning}
            exp_annotations:
              summary: Prometheus cannot scrape rollwatch at a:9842.
              description: &see_targets Read the scrape error on the Prometheus targets page, then the daemon's log.
              runbook_url: http://b:9842/runbook#rollwatchdown
      - {alertname: RollwatchAbsent, eval_time: 20m}

  - name: a target that has never answered
    interval: 1m
    input_series:
      - series: up{job="rollwatch", instance="a:9842"}
        values: 0x5
    alert_rule_test:
      - {alertname: RollwatchDown, eval_time: 4m}
      - alertname: RollwatchDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: rollwatch, instance: "a:9842", severity: warning}
            exp_annotations:
              summary: Prometheus cannot scrape rollwatch at a:9842.
              description: *see_targets
              runbook_url: http://a:9842/runbook#rollwatchdown

  - name: every instance gone, linked to the last known address
    interval: 1m
    input_series:
      - series: rollwatch_build_info{instance="a:9842"}
        values: 1 1 stale
      - series: rollwatch_web_info{instance="a:9842", url="https://example.com/rw"}
        values: 1 1 stale
      - series: rollwatch_tenant_up{instance="a:9842", tenant="contoso"}
        values: 1 1 stale
    alert_rule_test:
      - {alertname: RollwatchAbsent, eval_time: 11m}
      - alertname: RollwatchAbsent
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: &nobody No rollwatch instance is reporting, so no finding can alert.
              description: &check_target Check that the daemon runs and that Prometheus lists it as a target. Meanwhile, run `rollwatch check`.
              runbook_url: https://example.com/rw/runbook#rollwatchabsent
      - {alertname: RollwatchTenantAbsent, eval_time: 40m}

  - name: no instance ever seen, so no link
    interval: 1m
    alert_rule_test:
      - alertname: RollwatchAbsent
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: *nobody, description: *check_target, runbook_url: ""}

  - name: a link is never a pod's address, whether the pod answers, has gone or has never answered
    interval: 1m
    input_series:
      - series: rollwatch_build_info{instance="10.0.0.1:9842", pod="rw-0"}
        values: 1 1 stale
      - series: rollwatch_build_info{instance="10.0.0.2:9842", namespace="ops"}
        values: 1 1 stale
      - series: rollwatch_build_info{instance="10.0.0.3:9842", kubernetes_pod_name="rw-0"}
        values: 1 1 stale
      - series: rollwatch_build_info{instance="10.0.0.4:9842", kubernetes_namespace="ops"}
        values: 1 1 stale
      - series: up{job="rollwatch", instance="10.0.0.5:9842", namespace="ops", pod="rw-1"}
        values: 0x10
    promql_expr_test:
      - {expr: "count_over_time(rollwatch:web_url:info[1h])", eval_time: 10m}

  - name: a pod's external_url is the link, and outlasts the pod
    interval: 1m
    input_series:
      - series: rollwatch_web_info{instance="10.0.0.1:9842", namespace="ops", pod="rw-0", url="https://example.com/rw"}
        values: 1 1 stale
      - series: rollwatch_build_info{instance="10.0.0.2:9842", namespace="ops", pod="other-0"}
        values: 1x10
    promql_expr_test:
      - expr: count_over_time(rollwatch:web_url:info[1h])
        eval_time: 10m
        exp_samples: [{labels: '{url="https://example.com/rw"}', value: 11}]

  - name: every pod gone gives one alert a namespace, which lasts beyond a day and ends with any instance
    interval: 1m
    input_series:
      - series: rollwatch_build_info{instance="10.0.0.1:9842", namespace="ops", pod="rw-0"}
        values: 1 1 stale
      - series: rollwatch_build_info{instance="10.0.0.2:9842", namespace="ops", pod="rw-1"}
        values: 1 1 stale
      - series: rollwatch_build_info{instance="10.0.0.3:9842", namespace="emea", pod="rw-0"}
        values: 1 1 stale _x1497 1x10
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[2d])
        eval_time: 1510m
        exp_samples:
          - {labels: '{alertname="RollwatchAbsent", alertstate="firing", severity="critical", namespace="ops"}', value: 1488}
          - {labels: '{alertname="RollwatchAbsent", alertstate="firing", severity="critical", namespace="emea"}', value: 1488}

  - name: a pod that has never answered gives the absence its namespace
    interval: 1m
    input_series:
      - series: up{job="rollwatch", instance="10.0.0.1:9842", namespace="ops", pod="rw-0"}
        values: 0x10
    alert_rule_test:
      - alertname: RollwatchAbsent
        eval_time: 10m
        exp_alerts:
          - exp_labels: {namespace: ops, severity: critical}
            exp_annotations: {summary: *nobody, description: *check_target, runbook_url: ""}

  - name: an absent tenant keeps its namespace, and one that moved to another is not absent
    interval: 1m
    input_series:
      - series: rollwatch_build_info{namespace="emea"}
        values: 1x30
      - series: rollwatch_tenant_up{namespace="ops", tenant="contoso"}
        values: 1 1 stale
      - series: rollwatch_tenant_up{namespace="emea", tenant="contoso"}
        values: _x2 1x28
      - series: rollwatch_tenant_up{namespace="ops", tenant="fabrikam"}
        values: 1 1 stale
    promql_expr_test:
      - expr: ALERTS
        eval_time: 27m
        exp_samples:
          - {labels: 'ALERTS{alertname="RollwatchTenantAbsent", alertstate="firing", severity="warning", namespace="ops", tenant="fabrikam"}', value: 1}

  - name: a tenant is absent only when no replica has it
    interval: 1m
    input_series:
      - *instance_a
      - series: rollwatch_tenant_up{instance="a:9842", tenant="contoso"}
        values: 0x30
      - series: rollwatch_tenant_up{instance="b:9842", tenant="contoso"}
        values: 1 1 stale
      - series: rollwatch_tenant_up{instance="b:9842", tenant="fabrikam"}
        values: 1 1 stale
    alert_rule_test:
      - {alertname: RollwatchTenantAbsent, eval_time: 26m}
      - alertname: RollwatchTenantAbsent
        eval_time: 27m
        exp_alerts:
          - exp_labels: {tenant: fabrikam, severity: warning}
            exp_annotations:
              summary: No rollwatch instance reports tenant fabrikam any more.
              description: Find the instance that watched it. Unless the tenant was removed or renamed on purpose, bring it back. This alert ends after a day even if the tenant is still missing.
              runbook_url: http://a:9842/runbook#rollwatchtenantabsent

  - name: polls stop on one replica, and each replica is held to its own interval
    interval: 1m
    input_series:
      - *instance_a
      - *interval_a
      - *started_a
      - series: rollwatch_tenant_last_poll_timestamp_seconds{job="idm", instance="a:9842", tenant="contoso"}
        values: 0x70
      - series: rollwatch_tenant_last_poll_timestamp_seconds{job="idm", instance="a:9842", tenant="fabrikam"}
        values: 0+60x70
      - series: rollwatch_poll_interval_seconds{job="idm", instance="b:9842"}
        values: 7200x70
      - series: rollwatch_tenant_last_poll_timestamp_seconds{job="idm", instance="b:9842", tenant="contoso"}
        values: 0x70
    alert_rule_test:
      - {alertname: RollwatchPollsStale, eval_time: 60m}
      - alertname: RollwatchPollsStale
        eval_time: 61m
        exp_alerts:
          - exp_labels: {job: idm, instance: "a:9842", tenant: contoso, severity: warning}
            exp_annotations:
              summary: rollwatch at a:9842 has finished no poll of tenant contoso for 1h 1m 0s.
              description: &old_data Its verdicts rest on old data. Save the daemon's log, check the host's clock, and restart the daemon.
              runbook_url: http://a:9842/runbook#rollwatchpollsstale

  - name: an old store and a 20-minute first poll are not stale polls
    interval: 1m
    input_series:
      - *interval_a
      - *started_a
      - series: rollwatch_tenant_last_poll_timestamp_seconds{job="idm", instance="a:9842", tenant="contoso"}
        values: -86400x20 1200x20
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertname="RollwatchPollsStale", alertstate="firing"}[1h])
        eval_time: 40m

  - name: a first poll that never finishes
    interval: 1m
    input_series: [*instance_a, *interval_a, *started_a]
    alert_rule_test:
      - {alertname: RollwatchPollsStale, eval_time: 30m}
      - alertname: RollwatchPollsStale
        eval_time: 31m
        exp_alerts:
          - exp_labels: {job: idm, instance: "a:9842", severity: warning}
            exp_annotations:
              summary: rollwatch at a:9842 has finished no poll for 31m 0s.
              description: *old_data
              runbook_url: http://a:9842/runbook#rollwatchpollsstale

  - name: a receiver, the store and a reload stay failed on one replica and recover just in time on the other
    interval: 1m
    input_series:
      - *instance_a
      - series: rollwatch_receiver_up{instance="a:9842", receiver="teams"}
        values: 0x15
      - series: rollwatch_receiver_up{instance="b:9842", receiver="teams"}
        values: 0x14 1
      - series: rollwatch_store_up{instance="a:9842"}
        values: 0x5
      - series: rollwatch_store_up{instance="b:9842"}
        values: 0x4 1
      - series: rollwatch_config_last_reload_successful{instance="a:9842"}
        values: 0x5
      - series: rollwatch_config_last_reload_successful{instance="b:9842"}
        values: 0x4 1
    alert_rule_test:
      - {alertname: RollwatchNotificationsFailing, eval_time: 14m}
      - alertname: RollwatchNotificationsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: "a:9842", receiver: teams, severity: warning}
            exp_annotations:
              summary: rollwatch at a:9842 cannot deliver to receiver teams.
              description: Look on the status page for findings that nobody was told about, then run `rollwatch notify-test`.
              runbook_url: http://a:9842/runbook#rollwatchnotificationsfailing
      - {alertname: RollwatchStoreFailing, eval_time: 4m}
      - alertname: RollwatchStoreFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: "a:9842", severity: warning}
            exp_annotations:
              summary: rollwatch at a:9842 cannot write to its store.
              description: Monitoring goes on, but a restart would lose what was not written. Check free space and permissions in state_dir.
              runbook_url: http://a:9842/runbook#rollwatchstorefailing
      - {alertname: RollwatchReloadFailed, eval_time: 4m}
      - alertname: RollwatchReloadFailed
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: "a:9842", severity: warning}
            exp_annotations:
              summary: rollwatch at a:9842 refused its new configuration.
              description: It runs on the old one. Run `rollwatch validate` and fix the file before the next restart.
              runbook_url: http://a:9842/runbook#rollwatchreloadfailed

  - name: a baseline that replaces another alerts, and a first one or a second replica's does not
    interval: 1m
    input_series:
      - *instance_a
      - series: rollwatch_baseline_timestamp_seconds{instance="a:9842", tenant="lost"}
        values: 0x9 stale
      - series: rollwatch_baseline_timestamp_seconds{instance="b:9842", tenant="lost"}
        values: _x20 1200x1500
      - series: rollwatch_baseline_timestamp_seconds{instance="a:9842", tenant="twice"}
        values: 0x1500
      - series: rollwatch_baseline_timestamp_seconds{instance="b:9842", tenant="twice"}
        values: _x20 1200x1500
      - series: rollwatch_baseline_timestamp_seconds{instance="a:9842", tenant="new"}
        values: _x20 1200x1500
    alert_rule_test:
      - {alertname: RollwatchBaselineReplaced, eval_time: 22m}
      - alertname: RollwatchBaselineReplaced
        eval_time: 30m
        exp_alerts:
          - exp_labels: {tenant: lost, severity: warning}
            exp_annotations:
              summary: rollwatch has lost its baseline of tenant lost, and has taken a new one on trust.
              description: Whatever changed in Entra before the new baseline was taken has been approved without an alert. Review the keys with `rollwatch inventory`, and find out why the store was lost.
              runbook_url: http://a:9842/runbook#rollwatchbaselinereplaced
      - {alertname: RollwatchBaselineReplaced, eval_time: 1470m}
