#!/bin/bash
# The checks of deb-in-qemu.sh. They run inside its throwaway guest, in order, and stop at the first failure.
set -euo pipefail
cd /opt/test
export SYSTEMD_COLORS=0 SYSTEMD_PAGER=

config=/etc/rollwatch/config.toml
secret=/etc/credstore/rollwatch.client-secret
passed=0

finish() {
    local failed=$(($? != 0))
    if ((failed)); then
        echo "FAILED: $BASH_COMMAND"
        journalctl --no-pager -n 60 -u rollwatch -u standin
    fi
    echo "$passed passed, $failed failed"
}
trap finish EXIT

pass() {
    passed=$((passed + 1))
    echo "ok $passed - $1"
}

eventually() {
    local deadline=$((SECONDS + 120))
    until "$@" >/dev/null 2>&1; do
        if ((SECONDS > deadline)); then
            echo "timed out: $*"
            return 1
        fi
        sleep 1
    done
}

# `set -e` ignores a command negated with `!`.
fails() { if "$@"; then echo "succeeded: $*" && return 1; fi; }
property() { systemctl show --value -p "$1" rollwatch; }
unit_has() { [ "$(property "$1")" = "$2" ] || { echo "$1 is $(property "$1"), not $2" && return 1; }; }
get() { curl -fsS --max-time 10 "http://127.0.0.1:9842$1"; }
metric() { get /metrics | grep -E "^$1\$" >/dev/null; }
status() { get /api/v1/status | jq -e "$1" >/dev/null; }
reloads() { journalctl -u rollwatch -o cat _COMM=rollwatch | grep -ci 'reloaded' || true; }
reloaded_since() { (($(reloads) > $1)); }
restarted_since() { unit_has SubState running && [ "$(property MainPID)" != "$1" ]; }
trust_changed='any(.domains[0].findings[]; .code == "trust_changed")'

systemctl --version | sed -n 1p
dpkg -i rollwatch.deb >/dev/null
unit_has ActiveState inactive
unit_has UnitFileState disabled
ls /usr/share/doc/rollwatch/{config.example.toml,copyright,docs/systemd.md} /usr/share/rollwatch/rollwatch.rules.yml
pass "installs, and leaves the service stopped and disabled"

openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=localhost -addext subjectAltName=DNS:localhost \
    -addext basicConstraints=CA:FALSE -keyout tls.key -out tls.crt 2>/dev/null
echo first-secret >secret
echo urn:first >issuer
systemd-run --quiet --unit standin python3 "$PWD/standin.py" "$PWD"
eventually test -e port
# A host name and TLS, so that the resolver and the cryptography run inside the sandbox.
url=https://localhost:$(cat port)
sed -i -e 's/00000000-0000-0000-0000-000000000000/11111111-1111-1111-1111-111111111111/' \
    -e '/^listen/a poll_interval = "3s"' \
    -e "/^id = /a login_url = \"$url\"\ngraph_url = \"$url\"" "$config"
install -m 644 tls.crt /etc/rollwatch/ca.pem
printf '\n[http]\nca_file = "ca.pem"\n' >>"$config"

fails systemctl start rollwatch
sleep 12
unit_has ActiveState failed
unit_has ExecMainStatus 1
unit_has NRestarts 0
pass "without its secret it fails once and does not loop"

# Whatever this leaves behind as root must not lock the service out.
fails rollwatch history
install -d -m 700 /etc/credstore
install -m 600 secret "$secret"
CREDENTIALS_DIRECTORY=/etc/credstore rollwatch validate
systemctl enable --now rollwatch
started=$SECONDS
get /healthz >/dev/null
eventually get /readyz
eventually status '.tenants[0].up and .domains[0].phase == "steady"'
pass "listens when systemctl returns, and polls with a secret that only root can read"

pid=$(property MainPID)
uid=$(stat -c %u "/proc/$pid")
((uid >= 61184 && uid <= 65519))
grep -Eq '^Seccomp:\s+2$' "/proc/$pid/status"
[ "$(stat -c %a:%u /var/lib/rollwatch/rollwatch.db)" = "600:$uid" ]
metric 'rollwatch_process_start_time_seconds [1-9].*'
grep VmRSS "/proc/$pid/status"
systemd-analyze security --threshold=15 rollwatch | tail -n 1
pass "runs sandboxed as a dynamic user, with a private store and process metrics"

# The file is unchanged, so only the signal can cause this reload.
before=$(reloads)
systemctl reload rollwatch
eventually reloaded_since "$before"
sed -i 's/"my-tenant"/"renamed"/' "$config"
eventually status '.domains[0].tenant == "renamed"'
unit_has MainPID "$pid"
pass "reloads on systemctl reload, and when the file changes"

echo 'misspelt = true' >>"$config"
systemctl reload rollwatch
eventually metric 'rollwatch_config_last_reload_successful 0'
status '.domains[0].tenant == "renamed"'
sed -i '$d' "$config"
systemctl reload rollwatch
eventually metric 'rollwatch_config_last_reload_successful 1'
unit_has MainPID "$pid"
pass "a bad file sets the metric and leaves the old configuration running"

while ((SECONDS - started < 75)); do sleep 1; done
unit_has MainPID "$pid"
pass "outlives the watchdog's period"

echo urn:second >issuer
eventually status "$trust_changed"
# With no token to be had, whatever the next process knows comes from the store.
echo second-secret >secret
kill -KILL "$pid"
eventually restarted_since "$pid"
eventually status '.tenants[0].up == false'
status "$trust_changed and .domains[0].settings.issuerUri == \"urn:second\""
pass "restarts after SIGKILL with its domain and its unaccepted trust change"

install -m 600 secret "$secret"
before=$(reloads)
systemctl reload rollwatch
eventually reloaded_since "$before"
sleep 10
status '.tenants[0].up == false'
systemctl restart rollwatch
eventually status '.tenants[0].up'
pass "takes a new secret at a restart, not at a reload"

rollwatch history contoso.test | tee history.txt
grep -q urn:second history.txt
status "$trust_changed"
rollwatch accept contoso.test
eventually status "$trust_changed | not"
[ -z "$(find /var/lib/rollwatch/ -user root)" ]
pass "history and accept work as root beside the service"

pid=$(property MainPID)
kill -STOP "$pid"
eventually restarted_since "$pid"
journalctl -u rollwatch | grep 'Watchdog timeout'
pass "the watchdog replaces a frozen process"

pid=$(property MainPID)
dpkg -i rollwatch.deb >/dev/null
restarted_since "$pid"
eventually status '.tenants[0].up and .domains[0].tenant == "renamed"'
pass "an upgrade keeps the configuration and restarts the service"

systemctl stop rollwatch
unit_has Result success
unit_has ExecMainStatus 0
rollwatch history contoso.test >history.txt
grep -q urn:second history.txt
systemctl start rollwatch
eventually status '.tenants[0].up'
pass "stops cleanly, and starts again after root has opened the store"

mkdir /etc/systemd/system/rollwatch.service.d
cat >/etc/systemd/system/rollwatch.service.d/override.conf <<'END'
[Service]
LoadCredential=rollwatch.other-secret:/etc/credstore/rollwatch.other-secret
PrivateUsers=no
CapabilityBoundingSet=CAP_NET_BIND_SERVICE
AmbientCapabilities=CAP_NET_BIND_SERVICE
END
mv "$secret" /etc/credstore/rollwatch.other-secret
install -m 600 tls.key /etc/credstore/rollwatch.server-key
install -m 600 <(echo a-long-random-scrape-token) /etc/credstore/rollwatch.scrape-token
sed -i -e 's/:9842/:443/' -e 's/rollwatch.client-secret/rollwatch.other-secret/' "$config"
cat >>"$config" <<'END'
[server]
certificate_file = "ca.pem"
key_file = "$CREDENTIALS_DIRECTORY/rollwatch.server-key"
token_file = "$CREDENTIALS_DIRECTORY/rollwatch.scrape-token"
END
systemctl daemon-reload
systemctl restart rollwatch
curl -fsS --cacert tls.crt -u :a-long-random-scrape-token https://localhost/metrics | grep '^rollwatch_build_info'
pass "serves HTTPS with a token on port 443, given the documented drop-in"

pid=$(property MainPID)
dpkg --remove rollwatch >/dev/null
test ! -e "/proc/$pid"
ls "$config" /var/lib/rollwatch/rollwatch.db
dpkg --purge rollwatch >/dev/null
test ! -e "$config"
test ! -e /var/lib/private/rollwatch
pass "removal stops it and keeps the state; a purge deletes that"
