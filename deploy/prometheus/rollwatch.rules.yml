# Alert rules for rollwatch. The daemon decides what is wrong and how badly, so
# change thresholds under [policy] in its configuration, not here.
groups:
  - name: rollwatch
    rules:
      # Where the runbook is served: external_url, else a scraped instance. One
      # that answers now beats one seen in the last day. Keep this rule first,
      # since every runbook_url below reads it.
      #
      # No browser reaches a pod's address, so an instance counts only if it has
      # none of the Kubernetes labels: matching vector(1) tests for that.
      - record: rollwatch:web_url:info
        expr: |
          group by (url) (
              rollwatch_web_info{url!=""}
            or on ()
              label_replace(rollwatch_build_info, "url", "http://$1", "instance", "(.+)")
                and on (namespace, pod, kubernetes_namespace, kubernetes_pod_name) vector(1)
            or on ()
              last_over_time(rollwatch_web_info{url!=""}[1d])
            or on ()
              label_replace(
                last_over_time(rollwatch_build_info[1d]) or up{job="rollwatch"},
                "url", "http://$1", "instance", "(.+)"
              ) and on (namespace, pod, kubernetes_namespace, kubernetes_pod_name) vector(1)
          )

      # What the summaries below say about each code. It is a series because
      # Microsoft's converter for Azure allows an annotation 1,024 characters.
      # A row is "CODE: TEXT", or "CODE/WHEN: TEXT" if the text is only for one
      # severity, or only for a tenant's or a domain's finding.
      - record: rollwatch:finding_text:info
        expr: |
          label_replace(label_replace(label_replace(
               label_replace(vector(1), "text", "no_valid_certificate: Entra holds no valid signing certificate.", "", "")
            or label_replace(vector(1), "text", "certificate_mismatch/critical: Entra holds no valid certificate that the IdP publishes.", "", "")
            or label_replace(vector(1), "text", "certificate_mismatch/warning: the IdP may be signing with a published certificate that Entra lacks.", "", "")
            or label_replace(vector(1), "text", "signer_not_trusted: the IdP probably signs with a certificate that Entra lacks, that has expired or that is not valid yet.", "", "")
            or label_replace(vector(1), "text", "successor_not_trusted: the IdP has published its next signing certificate, and Entra lacks it.", "", "")
            or label_replace(vector(1), "text", "no_successor: the signing certificate ends soon or has ended, and no replacement is in sight.", "", "")
            or label_replace(vector(1), "text", "switch_not_seen: the old certificate ends soon or has ended, and the IdP has not been seen to switch to the new one.", "", "")
            or label_replace(vector(1), "text", "update_failed: Entra's automatic certificate update failed.", "", "")
            or label_replace(vector(1), "text", "update_not_seen: Entra has not been seen to look for the next certificate.", "", "")
            or label_replace(vector(1), "text", "retired_certificate: Entra still trusts an old certificate that the IdP does not publish.", "", "")
            or label_replace(vector(1), "text", "unpublished_certificate: Entra trusts a certificate that the IdP does not publish.", "", "")
            or label_replace(vector(1), "text", "known_backdoor: Entra trusts the certificate or issuer of a known attack tool.", "", "")
            or label_replace(vector(1), "text", "trust_changed: the federation trust changed in a way that a rollover does not explain.", "", "")
            or label_replace(vector(1), "text", "certificate_unreadable: one of Entra's certificate slots holds text that is no certificate.", "", "")
            or label_replace(vector(1), "text", "configuration_unreadable/domain: the domain's federation settings cannot be read from Graph.", "", "")
            or label_replace(vector(1), "text", "configuration_unreadable/tenant: its B2B partners (the SAML or WS-Fed IdPs of its guests) cannot be listed, so a new one would go unwatched.", "", "")
            or label_replace(vector(1), "text", "metadata_unavailable: the IdP's metadata cannot be read, is out of date, or may be another application's.", "", "")
            or label_replace(vector(1), "text", "idp_nodes_disagree: the IdP's servers publish different signing certificates.", "", "")
            or label_replace(vector(1), "text", "idp_node_unreachable: one of the IdP's servers cannot be read.", "", "")
            or label_replace(vector(1), "text", "probe_unavailable: the IdP has stopped answering the probe.", "", "")
            or label_replace(vector(1), "text", "issuer_mismatch: the IdP names another issuer than Entra expects.", "", "")
            or label_replace(vector(1), "text", "idp_certificate_expiring/critical: the IdP's TLS or token-decrypting certificate has expired, so sign-in is probably failing.", "", "")
            or label_replace(vector(1), "text", "idp_certificate_expiring/warning: the IdP's TLS or token-decrypting certificate ends soon or has ended.", "", "")
            or label_replace(vector(1), "text", "protocol_not_set: no federation protocol is set, and browser sign-in needs one.", "", "")
            or label_replace(vector(1), "text", "idp_mfa_accepted: Entra accepts the IdP's word that a user passed MFA.", "", "")
            or label_replace(vector(1), "text", "weak_certificate: a signing certificate has a short RSA key, or is signed with MD5 or SHA-1.", "", "")
            or label_replace(vector(1), "text", "tenant_unreachable: polls keep failing, so changes in Entra go unseen.", "", "")
            or label_replace(vector(1), "text", "unseen_write: the audit log has a write to federation settings, and no poll saw a change.", "", "")
            or label_replace(vector(1), "text", "audit_log_unavailable: the audit log cannot be read.", "", "")
            or label_replace(vector(1), "text", "credential_expiring: rollwatch's own client secret or certificate ends soon or has ended.", "", ""),
            "code", "$1", "text", "([a-z_]+).*"),
            "when", "$1", "text", "[a-z_]+/([a-z]+).*"),
            "text", "$1", "text", "[a-z_/]+: (.*)")

      # Findings. `without` drops the labels that tell replicas apart and keeps
      # the tenant's own, such as team. If your scrape adds another label that
      # differs between replicas, add it to both lists.
      #
      # The second operand holds a firing alert for up to 15 minutes while no
      # replica reports its tenant, so that a restart does not resolve it.
      #
      # The third holds it while a finding at least as severe waits out its
      # `for`, so that a code that takes over fires before the old one resolves.
      # 25 minutes cover a restart and that wait, and cap the hold if findings
      # flap. Keep warnings first, so they see a critical fire one round later.
      #
      # `labels` repeats the finding's severity so that the conversion for Azure
      # can read it (docs/kubernetes.md).
      - alert: RollwatchWarning
        expr: |
          max without (
            instance, job, pod, container, endpoint, service, node, zone, replica,
            prometheus_replica, kubernetes_pod_name, kubernetes_node, pod_template_hash,
            controller_revision_hash, statefulset_kubernetes_io_pod_name,
            apps_kubernetes_io_pod_index, app_kubernetes_io_instance,
            app_kubernetes_io_version, helm_sh_chart, alertname, alertstate
          ) (
              rollwatch_finding{severity="warning"}
            or (
              last_over_time(rollwatch_finding{severity="warning"}[15m])
                and on (tenant, domain, code) ALERTS{alertname="RollwatchWarning", alertstate="firing"}
                unless on (tenant) rollwatch_tenant_up
            ) or on (tenant, domain, code) (
              ALERTS{alertname="RollwatchWarning", alertstate="firing"}
                and on (tenant, domain, code) last_over_time(rollwatch_finding{severity="warning"}[25m])
                and on (tenant, domain) (
                  rollwatch_finding{severity=~"warning|critical"}
                    unless on (tenant, domain, code, severity) ALERTS{alertname=~"Rollwatch(Warning|Critical)", alertstate="firing"}
                )
            )
          ) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: &finding_summary |-
            {{- $code := $labels.code }}{{ $of := "domain" }}
            {{- with $labels.domain }}{{ . }} ({{ $labels.tenant }}){{ else }}{{ $of = "tenant" }}Tenant {{ $labels.tenant }}{{ end }}:
            {{- with printf "rollwatch:finding_text:info{code=%q, when=~'|%s|%s'}" $code $labels.severity $of | query }} {{ first . | label "text" }}
            {{- else }} {{ $code }}.{{ end }}
            {{- if eq $code "no_valid_certificate" "certificate_mismatch" "signer_not_trusted" }}
            {{- if eq $labels.severity "critical" }} Sign-in is probably failing now.
            {{- else }} Sign-in may be failing. This is only a warning, either because the domain is a B2B partner or because rollwatch could not confirm the fault.{{ end }}
            {{- else if match "successor|switch_not_seen|update_failed" $code }}
            {{- range printf "min(rollwatch_domain_deadline_timestamp_seconds{tenant=%q, domain=%q})" $labels.tenant $labels.domain | query }} Deadline: {{ .Value | humanizeTimestamp | reReplaceAll ":[0-9.]+ [+]0000" "" }}.{{ end }}
            {{- end }}
          description: &finding_description |-
            {{- $outage := eq $labels.code "no_valid_certificate" "certificate_mismatch" "signer_not_trusted" }}
            {{- with printf "rollwatch_domain_info{tenant=%q, domain=%q, idp_host!=''}" $labels.tenant $labels.domain | query }}
            {{- if eq (first . | label "kind") "partner" }}{{ $outage = false }}
            {{- if eq $labels.code "successor_not_trusted" }}This B2B partner has one slot, so upload only as they switch keys. {{ end }}{{ end }}The IdP is {{ first . | label "idp_host" }}. {{ end }}
            {{- if $outage }}To reach Entra, use a cloud-only administrator account, since this domain's accounts may be locked out. {{ end }}
            {{- $card := urlquery $labels.tenant }}{{ with $labels.domain }}{{ $card = printf "%s/%s" $card (urlquery .) }}{{ end -}}
            The rollwatch status page has the evidence and the command to run
            {{- with query "rollwatch:web_url:info" }}: {{ sortByLabel "url" . | first | label "url" }}/?card={{ $card }}#{{ $card }}{{ else }}.{{ end }}
          runbook_url: &finding_runbook >-
            {{ with query "rollwatch:web_url:info" }}{{ sortByLabel "url" . | first | label "url" }}/runbook#{{ $labels.code }}{{ end }}

      - alert: RollwatchCritical
        expr: |
          max without (
            instance, job, pod, container, endpoint, service, node, zone, replica,
            prometheus_replica, kubernetes_pod_name, kubernetes_node, pod_template_hash,
            controller_revision_hash, statefulset_kubernetes_io_pod_name,
            apps_kubernetes_io_pod_index, app_kubernetes_io_instance,
            app_kubernetes_io_version, helm_sh_chart, alertname, alertstate
          ) (
              rollwatch_finding{severity="critical"}
            or (
              last_over_time(rollwatch_finding{severity="critical"}[15m])
                and on (tenant, domain, code) ALERTS{alertname="RollwatchCritical", alertstate="firing"}
                unless on (tenant) rollwatch_tenant_up
            ) or on (tenant, domain, code) (
              ALERTS{alertname="RollwatchCritical", alertstate="firing"}
                and on (tenant, domain, code) last_over_time(rollwatch_finding{severity="critical"}[25m])
                and on (tenant, domain) (
                  rollwatch_finding{severity="critical"}
                    unless on (tenant, domain, code, severity) ALERTS{alertname="RollwatchCritical", alertstate="firing"}
                )
            )
          ) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: *finding_summary
          description: *finding_description
          runbook_url: *finding_runbook

      # The monitor itself. These keep their target labels, since the fix is on
      # one instance. The runbook may be down with the daemon, so each
      # description gives the first step.

      # The job name matters only for a target that has not answered for a day.
      - alert: RollwatchDown
        expr: |
          up{job="rollwatch"} == 0
            or (up == 0 and on (job, instance) last_over_time(rollwatch_build_info[1d]))
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Prometheus cannot scrape rollwatch at {{ $labels.instance }}.
          description: Read the scrape error on the Prometheus targets page, then the daemon's log.
          runbook_url: >-
            {{ with query "rollwatch:web_url:info" }}{{ sortByLabel "url" . | first | label "url" }}/runbook#rollwatchdown{{ end }}

      # An AlertmanagerConfig routes only alerts with its own namespace. Take the
      # one that the alert already fires with, else where rollwatch was last seen,
      # else the one that the chart or rules-and-dashboard.sh writes in below.
      - alert: RollwatchAbsent
        expr: |
          group by (namespace) (
              ALERTS{alertname="RollwatchAbsent", alertstate="firing"}
            or on ()
              (last_over_time(rollwatch_build_info[1d]) or up{job="rollwatch"})
            or on ()
              label_replace(vector(1), "namespace", "", "", "")
          ) and on () absent(rollwatch_build_info)
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: No rollwatch instance is reporting, so no finding can alert.
          description: Check that the daemon runs and that Prometheus lists it as a target. Meanwhile, run `rollwatch check`.
          runbook_url: >-
            {{ with query "rollwatch:web_url:info" }}{{ sortByLabel "url" . | first | label "url" }}/runbook#rollwatchabsent{{ end }}

      # With tenants spread over pods, one pod can leave service discovery
      # without tripping either rule above. The wait outlasts a slow first poll.
      - alert: RollwatchTenantAbsent
        expr: |
          group by (namespace, tenant) (last_over_time(rollwatch_tenant_up[1d]))
            unless on (tenant) rollwatch_tenant_up
            and on () rollwatch_build_info
        for: 25m
        labels:
          severity: warning
        annotations:
          summary: No rollwatch instance reports tenant {{ $labels.tenant }} any more.
          description: Find the instance that watched it. Unless the tenant was removed or renamed on purpose, bring it back. This alert ends after a day even if the tenant is still missing.
          runbook_url: >-
            {{ with query "rollwatch:web_url:info" }}{{ sortByLabel "url" . | first | label "url" }}/runbook#rollwatchtenantabsent{{ end }}

      # A failed poll still finishes; that case is the tenant_unreachable finding.
      # The wait outlasts the slowest poll (20 minutes), which also covers an old
      # time restored from the store. The second operand is an instance that has
      # never finished a poll.
      - alert: RollwatchPollsStale
        expr: |
          (
            time() - rollwatch_tenant_last_poll_timestamp_seconds
              > ignoring (tenant) group_left () 2 * rollwatch_poll_interval_seconds + 300
          ) or (
            time() - rollwatch_process_start_time_seconds > 300
              unless ignoring (tenant) rollwatch_tenant_last_poll_timestamp_seconds
          )
        for: 25m
        labels:
          severity: warning
        annotations:
          summary: >-
            rollwatch at {{ $labels.instance }} has finished no poll{{ with $labels.tenant }} of tenant {{ . }}{{ end }}
            for {{ $value | humanizeDuration }}.
          description: Its verdicts rest on old data. Save the daemon's log, check the host's clock, and restart the daemon.
          runbook_url: >-
            {{ with query "rollwatch:web_url:info" }}{{ sortByLabel "url" . | first | label "url" }}/runbook#rollwatchpollsstale{{ end }}

      - alert: RollwatchNotificationsFailing
        expr: rollwatch_receiver_up == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: rollwatch at {{ $labels.instance }} cannot deliver to receiver {{ $labels.receiver }}.
          description: Look on the status page for findings that nobody was told about, then run `rollwatch notify-test`.
          runbook_url: >-
            {{ with query "rollwatch:web_url:info" }}{{ sortByLabel "url" . | first | label "url" }}/runbook#rollwatchnotificationsfailing{{ end }}

      - alert: RollwatchStoreFailing
        expr: rollwatch_store_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: rollwatch at {{ $labels.instance }} cannot write to its store.
          description: Monitoring goes on, but a restart would lose what was not written. Check free space and permissions in state_dir.
          runbook_url: >-
            {{ with query "rollwatch:web_url:info" }}{{ sortByLabel "url" . | first | label "url" }}/runbook#rollwatchstorefailing{{ end }}

      # A baseline is under a day old, and an older one that was reported lately
      # is gone. A new tenant or a second replica replaces none.
      - alert: RollwatchBaselineReplaced
        expr: |
          max by (namespace, tenant) (rollwatch_baseline_timestamp_seconds) > time() - 86400
            and min by (namespace, tenant) (rollwatch_baseline_timestamp_seconds)
              > min by (namespace, tenant) (min_over_time(rollwatch_baseline_timestamp_seconds[7d]))
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: rollwatch has lost its baseline of tenant {{ $labels.tenant }}, and has taken a new one on trust.
          description: Whatever changed in Entra before the new baseline was taken has been approved without an alert. Review the keys with `rollwatch inventory`, and find out why the store was lost.
          runbook_url: >-
            {{ with query "rollwatch:web_url:info" }}{{ sortByLabel "url" . | first | label "url" }}/runbook#rollwatchbaselinereplaced{{ end }}

      - alert: RollwatchReloadFailed
        expr: rollwatch_config_last_reload_successful == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: rollwatch at {{ $labels.instance }} refused its new configuration.
          description: It runs on the old one. Run `rollwatch validate` and fix the file before the next restart.
          runbook_url: >-
            {{ with query "rollwatch:web_url:info" }}{{ sortByLabel "url" . | first | label "url" }}/runbook#rollwatchreloadfailed{{ end }}
