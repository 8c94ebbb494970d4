-- Times are milliseconds since 1970. JSON is kept as the text that it came in.

CREATE TABLE forrst_meta (
    format INTEGER NOT NULL,
    -- The last transaction that changed an operation.
    tx     INTEGER NOT NULL
) STRICT;
INSERT INTO forrst_meta VALUES (0, 0);

-- The long columns come last, so that reading the others does not walk their overflow pages.
CREATE TABLE forrst_operations (
    seq               INTEGER PRIMARY KEY AUTOINCREMENT,
    id                BLOB NOT NULL UNIQUE,
    tenant            TEXT NOT NULL,
    owner             TEXT NOT NULL,
    function          TEXT NOT NULL,
    version           TEXT NOT NULL,
    lane              TEXT NOT NULL,
    status            TEXT NOT NULL,
    phase             TEXT NOT NULL,
    due_at            INTEGER,
    token             INTEGER NOT NULL,
    priority          INTEGER NOT NULL,
    concurrency_key   INTEGER,
    attempt           INTEGER NOT NULL,
    failures          INTEGER NOT NULL DEFAULT 0,
    max_attempts      INTEGER NOT NULL,
    at_most_once      INTEGER NOT NULL DEFAULT 0,
    cancellable       INTEGER NOT NULL,
    killed            INTEGER NOT NULL DEFAULT 0,
    keep_ms           INTEGER NOT NULL,
    revision          INTEGER NOT NULL DEFAULT 1,
    changed_tx        INTEGER NOT NULL,
    has_steps         INTEGER NOT NULL,
    log_seq           INTEGER NOT NULL DEFAULT 0,
    log_bytes         INTEGER NOT NULL DEFAULT 0,
    message_seq       INTEGER NOT NULL DEFAULT 0,
    read_seq          INTEGER NOT NULL DEFAULT 0,
    created_at        INTEGER NOT NULL,
    started_at        INTEGER,
    finished_at       INTEGER,
    expires_at        INTEGER,
    idempotency_key   BLOB,
    key_ttl_ms        INTEGER,
    callback_status   TEXT,
    callback_attempts INTEGER NOT NULL DEFAULT 0,
    callback_due      INTEGER,
    live              TEXT,
    plan              TEXT,
    last_error        TEXT,
    origin            TEXT NOT NULL,
    arguments         TEXT,
    outcome           TEXT
) STRICT;

-- Each index ends in seq, which is the rowid.
CREATE INDEX forrst_by_due ON forrst_operations (phase, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX forrst_by_change ON forrst_operations (changed_tx);
CREATE INDEX forrst_by_owner ON forrst_operations (tenant, owner, status);
CREATE INDEX forrst_by_tenant ON forrst_operations (tenant, status) WHERE status <> 'completed';
CREATE INDEX forrst_ready ON forrst_operations (lane, priority) WHERE phase = 'ready';
CREATE INDEX forrst_parked ON forrst_operations (lane, concurrency_key, priority)
    WHERE phase = 'parked';
CREATE INDEX forrst_callbacks ON forrst_operations (callback_due) WHERE callback_due IS NOT NULL;
CREATE UNIQUE INDEX forrst_by_key ON forrst_operations (idempotency_key)
    WHERE idempotency_key IS NOT NULL;

CREATE TABLE forrst_large_arguments (
    operation BLOB PRIMARY KEY REFERENCES forrst_operations (id) ON DELETE CASCADE,
    body      TEXT NOT NULL
) STRICT;

CREATE TABLE forrst_steps (
    id      BLOB NOT NULL REFERENCES forrst_operations (id) ON DELETE CASCADE,
    name    TEXT NOT NULL,
    place   INTEGER NOT NULL,
    title   TEXT NOT NULL,
    status  TEXT NOT NULL,
    attempt INTEGER NOT NULL,
    output  TEXT,
    PRIMARY KEY (id, name)
) STRICT;

CREATE TABLE forrst_inline_keys (
    id          BLOB PRIMARY KEY,
    token       INTEGER NOT NULL,
    -- The end of the lease while the call runs, and of the key afterwards.
    due_at      INTEGER NOT NULL,
    status      TEXT NOT NULL,
    digest      TEXT NOT NULL,
    request_id  TEXT NOT NULL,
    finished_at INTEGER,
    outcome     TEXT
) STRICT;
CREATE INDEX forrst_inline_keys_by_due ON forrst_inline_keys (due_at);

CREATE TABLE forrst_logs (
    id    BLOB NOT NULL REFERENCES forrst_operations (id) ON DELETE CASCADE,
    seq   INTEGER NOT NULL,
    -- The size of all entries before this one.
    start INTEGER NOT NULL,
    entry TEXT NOT NULL,
    PRIMARY KEY (id, seq)
) STRICT;

CREATE TABLE forrst_messages (
    id   BLOB NOT NULL REFERENCES forrst_operations (id) ON DELETE CASCADE,
    seq  INTEGER NOT NULL,
    kind TEXT NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (id, seq)
) STRICT;
