-- Format 1. JSON columns hold the serde form of the type that is named; times are Unix seconds.
CREATE TABLE tenant (
    id    TEXT PRIMARY KEY,
    polls TEXT NOT NULL -- PollRecord
) STRICT;
CREATE TABLE domain (
    tenant_id  TEXT NOT NULL,
    name       TEXT NOT NULL,
    federation TEXT, -- Graph's properties
    metadata   TEXT, -- IdpView
    record     TEXT NOT NULL, -- DomainRecord
    PRIMARY KEY (tenant_id, name)
) STRICT;
CREATE TABLE history (
    id        INTEGER PRIMARY KEY,
    tenant_id TEXT NOT NULL,
    domain    TEXT NOT NULL,
    at        INTEGER NOT NULL,
    kind      TEXT NOT NULL,
    text      TEXT NOT NULL
) STRICT;
CREATE INDEX history_by_domain ON history (tenant_id, domain);
CREATE TABLE told (
    tenant_id TEXT NOT NULL,
    receiver  TEXT NOT NULL,
    alerts    TEXT NOT NULL, -- Told
    PRIMARY KEY (tenant_id, receiver)
) STRICT;
CREATE TABLE outbox (
    id       INTEGER PRIMARY KEY,
    receiver TEXT NOT NULL,
    alerts   TEXT NOT NULL -- a list of Alert
) STRICT;
-- `accept` leaves these for the daemon, which alone writes the other tables' state.
CREATE TABLE acceptance (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    tenant_id  TEXT NOT NULL,
    domain     TEXT NOT NULL,
    acceptance TEXT NOT NULL -- Acceptance
) STRICT;
PRAGMA user_version = 1;
