-- Format 2. It runs with foreign keys off. docs/store.md explains the tables.

-- A node of format 1 reads `format` to probe the store, and fails its health check on a REAL.
ALTER TABLE forrst_meta RENAME TO forrst_meta_1;
CREATE TABLE forrst_meta (
    format         REAL NOT NULL,
    tx             INTEGER NOT NULL,
    -- The oldest format whose nodes may use the store, and the first release that has it.
    oldest_format  INTEGER NOT NULL,
    oldest_release TEXT NOT NULL
) STRICT;
INSERT INTO forrst_meta SELECT format, tx, 2, '0.2.0' FROM forrst_meta_1;
DROP TABLE forrst_meta_1;

-- The two renames make the other tables refer to the new one.
ALTER TABLE forrst_operations RENAME TO forrst_ops;
ALTER TABLE forrst_inline_keys RENAME TO forrst_call_keys;

-- The table is made anew so that the long columns stay last.
CREATE TABLE forrst_ops_2 (
    seq               INTEGER PRIMARY KEY AUTOINCREMENT,
    id                BLOB NOT NULL,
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
    turn              INTEGER NOT NULL DEFAULT 0,
    concurrency_key   INTEGER,
    throttle_key      INTEGER,
    gate              INTEGER,
    keeps_key         INTEGER NOT NULL DEFAULT 0,
    guards_key        INTEGER NOT NULL DEFAULT 0,
    suspended         INTEGER NOT NULL DEFAULT 0,
    first_run         INTEGER NOT NULL DEFAULT 0,
    news              INTEGER NOT NULL DEFAULT 0,
    attempt           INTEGER NOT NULL,
    failures          INTEGER NOT NULL DEFAULT 0,
    losses            INTEGER NOT NULL DEFAULT 0,
    max_attempts      INTEGER NOT NULL,
    at_most_once      INTEGER NOT NULL DEFAULT 0,
    cancellable       INTEGER NOT NULL,
    killed            INTEGER NOT NULL DEFAULT 0,
    keep_ms           INTEGER NOT NULL,
    failed_keep_ms    INTEGER,
    queue_ms          INTEGER,
    revision          INTEGER NOT NULL DEFAULT 1,
    changed_tx        INTEGER NOT NULL,
    has_steps         INTEGER NOT NULL,
    has_artifacts     INTEGER NOT NULL DEFAULT 0,
    first_place       INTEGER NOT NULL DEFAULT 0,
    log_seq           INTEGER NOT NULL DEFAULT 0,
    log_bytes         INTEGER NOT NULL DEFAULT 0,
    message_seq       INTEGER NOT NULL DEFAULT 0,
    read_seq          INTEGER NOT NULL DEFAULT 0,
    created_at        INTEGER NOT NULL,
    run_at            INTEGER,
    ready_at          INTEGER,
    abandon_at        INTEGER,
    started_at        INTEGER,
    attempt_at        INTEGER,
    finished_at       INTEGER,
    expires_at        INTEGER,
    follow_up         INTEGER,
    nested            INTEGER NOT NULL DEFAULT 0,
    parent            BLOB,
    tie               TEXT,
    slot              INTEGER,
    digest            INTEGER,
    unreleased        INTEGER NOT NULL DEFAULT 0,
    undos             INTEGER NOT NULL DEFAULT 0,
    descendants       INTEGER NOT NULL DEFAULT 0,
    retry_of          BLOB,
    retried_as        BLOB,
    idempotency_key   BLOB,
    key_ttl_ms        INTEGER,
    callback_status   TEXT,
    callback_attempts INTEGER NOT NULL DEFAULT 0,
    callback_due      INTEGER,
    error_code        TEXT,
    node              TEXT,
    wait_for          TEXT,
    waiting           TEXT,
    family            TEXT,
    labels            TEXT,
    mask              TEXT,
    live              TEXT,
    plan              TEXT,
    last_error        TEXT,
    origin            TEXT NOT NULL,
    arguments         TEXT,
    outcome           TEXT
) STRICT;

INSERT INTO forrst_ops_2 (
    seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt,
    max_attempts, at_most_once, cancellable, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq,
    read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status,
    callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome,
    failures, losses, killed, gate, abandon_at, error_code)
SELECT
    seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt,
    max_attempts, at_most_once, cancellable, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq,
    read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status,
    callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome,
    -- The upgrade takes the lease of whatever runs. That attempt is given back here, before it is charged.
    failures - (phase = 'running' AND at_most_once = 0),
    -- Format 1 counted lost workers in `killed`.
    CASE WHEN finished_at IS NULL THEN killed ELSE 0 END,
    CASE WHEN finished_at IS NULL THEN 0 ELSE killed END,
    CASE phase WHEN 'parked' THEN concurrency_key END,
    CASE WHEN substr(origin, 1, 14) = '{"abandon_at":' THEN CAST(substr(origin, 15, 20) AS INTEGER) END,
    CASE WHEN status = 'failed' AND json_valid(outcome) THEN substr(json_extract(outcome, '$[0].code'), 1, 255) END
FROM forrst_ops ORDER BY seq;

DELETE FROM sqlite_sequence WHERE name = 'forrst_ops_2';
UPDATE sqlite_sequence SET name = 'forrst_ops_2' WHERE name = 'forrst_ops';
DROP TABLE forrst_ops;
ALTER TABLE forrst_ops_2 RENAME TO forrst_ops;

-- Each index ends in seq, which is the rowid.
CREATE UNIQUE INDEX forrst_by_id ON forrst_ops (id);
CREATE UNIQUE INDEX forrst_by_key ON forrst_ops (idempotency_key) WHERE idempotency_key IS NOT NULL;
CREATE INDEX forrst_by_due ON forrst_ops (phase, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX forrst_by_change ON forrst_ops (changed_tx);
CREATE INDEX forrst_by_owner ON forrst_ops (owner, tenant, nested, status);
CREATE INDEX forrst_by_tenant ON forrst_ops (tenant, nested, status) WHERE tenant <> '';
CREATE INDEX forrst_by_status ON forrst_ops (nested, status) WHERE status <> 'completed';
CREATE INDEX forrst_by_function ON forrst_ops (function);
CREATE INDEX forrst_by_error ON forrst_ops (error_code) WHERE error_code IS NOT NULL;
CREATE INDEX forrst_by_parent ON forrst_ops (parent) WHERE parent IS NOT NULL;
CREATE INDEX forrst_unsettled ON forrst_ops (parent, status, phase, slot) WHERE parent IS NOT NULL AND phase <> 'done';
CREATE INDEX forrst_ready ON forrst_ops (lane, priority, turn) WHERE phase = 'ready';
CREATE INDEX forrst_resumed ON forrst_ops (lane, priority) WHERE phase = 'ready' AND suspended = 1;
CREATE INDEX forrst_parked ON forrst_ops (lane, gate, priority) WHERE phase = 'parked';
CREATE INDEX forrst_resting ON forrst_ops (lane, phase, wait_for) WHERE phase IN ('delayed', 'waiting');
CREATE INDEX forrst_holders ON forrst_ops (function, concurrency_key) WHERE keeps_key = 1;
CREATE INDEX forrst_follow_ups ON forrst_ops (follow_up) WHERE follow_up IS NOT NULL;
CREATE INDEX forrst_callbacks ON forrst_ops (callback_due) WHERE callback_due IS NOT NULL;

-- A node of format 1 renews its leases here, finds that they are gone, and stops its handlers.
CREATE TABLE forrst_operations (id BLOB PRIMARY KEY, token INTEGER, phase TEXT, due_at INTEGER, killed INTEGER) STRICT;

CREATE TABLE forrst_steps_2 (
    id           BLOB NOT NULL REFERENCES forrst_ops (id) ON DELETE CASCADE,
    name         TEXT NOT NULL,
    place        INTEGER NOT NULL,
    kind         TEXT NOT NULL DEFAULT 'work',
    status       TEXT NOT NULL,
    attempt      INTEGER NOT NULL,
    failures     INTEGER NOT NULL DEFAULT 0,
    started_at   INTEGER,
    completed_at INTEGER,
    until_at     INTEGER,
    title        TEXT NOT NULL,
    topic        TEXT,
    branch       TEXT,
    brood        TEXT,
    output       TEXT,
    PRIMARY KEY (id, name)
) STRICT;
INSERT INTO forrst_steps_2 (id, name, place, title, status, attempt, output)
SELECT id, name, place, title, status, attempt, output FROM forrst_steps ORDER BY id, name;
DROP TABLE forrst_steps;
ALTER TABLE forrst_steps_2 RENAME TO forrst_steps;

ALTER TABLE forrst_messages ADD COLUMN sent_at INTEGER NOT NULL DEFAULT 0;
ALTER TABLE forrst_messages ADD COLUMN tenant TEXT NOT NULL DEFAULT '';
ALTER TABLE forrst_messages ADD COLUMN sender TEXT NOT NULL DEFAULT '';

CREATE TABLE forrst_results (
    id      BLOB NOT NULL REFERENCES forrst_ops (id) ON DELETE CASCADE,
    slot    INTEGER NOT NULL,
    child   BLOB NOT NULL,
    digest  INTEGER NOT NULL,
    status  TEXT NOT NULL,
    outcome TEXT,
    PRIMARY KEY (id, slot)
) STRICT;

CREATE TABLE forrst_labels (
    id   BLOB NOT NULL REFERENCES forrst_ops (id) ON DELETE CASCADE,
    term INTEGER NOT NULL,
    seq  INTEGER NOT NULL,
    PRIMARY KEY (id, term)
) STRICT, WITHOUT ROWID;
CREATE INDEX forrst_by_term ON forrst_labels (term, seq);

CREATE TABLE forrst_gates (
    function    TEXT NOT NULL,
    gate        INTEGER NOT NULL,
    lane        TEXT NOT NULL,
    is_throttle INTEGER NOT NULL,
    due_at      INTEGER NOT NULL,
    PRIMARY KEY (function, gate, lane)
) STRICT, WITHOUT ROWID;
CREATE INDEX forrst_gates_by_due ON forrst_gates (lane, due_at);
INSERT INTO forrst_gates SELECT DISTINCT function, gate, lane, 0, 0 FROM forrst_ops WHERE phase = 'parked';

CREATE TABLE forrst_buckets (
    function     TEXT NOT NULL,
    throttle_key INTEGER NOT NULL,
    full_us      INTEGER NOT NULL,
    open_at      INTEGER NOT NULL,
    PRIMARY KEY (function, throttle_key)
) STRICT, WITHOUT ROWID;
CREATE INDEX forrst_buckets_by_time ON forrst_buckets (function, full_us);

CREATE TABLE forrst_pauses (function TEXT PRIMARY KEY, paused_at INTEGER NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE forrst_schedules (
    name           TEXT PRIMARY KEY,
    function       TEXT NOT NULL,
    version        TEXT,
    declared_at    INTEGER,
    paused         INTEGER NOT NULL,
    edition        INTEGER NOT NULL,
    anchor         INTEGER NOT NULL,
    next_at        INTEGER,
    ticked_at      INTEGER NOT NULL DEFAULT 0,
    tenant         TEXT NOT NULL,
    owner          TEXT NOT NULL,
    last_operation BLOB,
    error          TEXT,
    definition     TEXT NOT NULL
) STRICT;
CREATE INDEX forrst_schedules_by_due ON forrst_schedules (next_at) WHERE next_at IS NOT NULL;

CREATE TABLE forrst_nodes (
    token      INTEGER PRIMARY KEY,
    started_at INTEGER NOT NULL,
    seen_at    INTEGER NOT NULL,
    due_at     INTEGER NOT NULL,
    running    INTEGER NOT NULL,
    profile    TEXT NOT NULL
) STRICT;

CREATE TABLE forrst_attempts (
    id         BLOB NOT NULL REFERENCES forrst_ops (id) ON DELETE CASCADE,
    place      INTEGER NOT NULL,
    attempt    INTEGER NOT NULL,
    started_at INTEGER,
    ended_at   INTEGER NOT NULL,
    node       TEXT,
    cause      TEXT,
    error      TEXT,
    PRIMARY KEY (id, place)
) STRICT;

CREATE TABLE forrst_artifacts (
    id         BLOB NOT NULL REFERENCES forrst_ops (id) ON DELETE CASCADE,
    name       TEXT NOT NULL,
    file       INTEGER NOT NULL,
    size       INTEGER NOT NULL,
    media_type TEXT NOT NULL,
    sha256     TEXT NOT NULL,
    reached    INTEGER NOT NULL,
    PRIMARY KEY (id, name)
) STRICT, WITHOUT ROWID;
CREATE INDEX forrst_by_file ON forrst_artifacts (file);

CREATE TABLE forrst_files (file INTEGER PRIMARY KEY, writer BLOB NOT NULL, token INTEGER NOT NULL, due_at INTEGER) STRICT;
CREATE INDEX forrst_files_by_due ON forrst_files (due_at) WHERE due_at IS NOT NULL;

CREATE TABLE forrst_chunks (
    file    INTEGER NOT NULL,
    place   INTEGER NOT NULL,
    content BLOB NOT NULL,
    PRIMARY KEY (file, place)
) STRICT;

CREATE TABLE forrst_shares (
    secret     BLOB PRIMARY KEY,
    id         BLOB NOT NULL REFERENCES forrst_ops (id) ON DELETE CASCADE,
    may_cancel INTEGER NOT NULL,
    ends_at    INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX forrst_shares_by_id ON forrst_shares (id);

CREATE TABLE forrst_counters (counter INTEGER PRIMARY KEY, used INTEGER NOT NULL DEFAULT 0, ends_at INTEGER NOT NULL DEFAULT 0) STRICT;
CREATE INDEX forrst_counters_by_end ON forrst_counters (ends_at);

CREATE TABLE forrst_spent (
    id      BLOB NOT NULL REFERENCES forrst_ops (id) ON DELETE CASCADE,
    counter INTEGER NOT NULL,
    period  TEXT NOT NULL,
    amount  INTEGER NOT NULL,
    PRIMARY KEY (id, counter)
) STRICT, WITHOUT ROWID;

CREATE TABLE forrst_holds (
    hold      INTEGER PRIMARY KEY,
    token     INTEGER NOT NULL DEFAULT 0,
    due_at    INTEGER NOT NULL DEFAULT 0,
    taken_at  INTEGER NOT NULL DEFAULT 0,
    ends_at   INTEGER NOT NULL DEFAULT 0,
    taker     INTEGER NOT NULL DEFAULT 0,
    cancelled INTEGER NOT NULL DEFAULT 0,
    operation BLOB,
    owner     TEXT
) STRICT;
CREATE INDEX forrst_holds_by_due ON forrst_holds (due_at);

CREATE TABLE forrst_windows (function TEXT PRIMARY KEY, reason TEXT NOT NULL, started_at INTEGER NOT NULL, until_at INTEGER) STRICT, WITHOUT ROWID;

CREATE TABLE forrst_replays (
    operation BLOB PRIMARY KEY REFERENCES forrst_ops (id) ON DELETE CASCADE,
    reason    TEXT NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE forrst_notices (
    notice    BLOB PRIMARY KEY,
    operation BLOB NOT NULL REFERENCES forrst_ops (id) ON DELETE CASCADE,
    kind      TEXT NOT NULL,
    due_at    INTEGER,
    tries     INTEGER NOT NULL DEFAULT 0,
    caused_at INTEGER,
    topic     TEXT,
    body      TEXT
) STRICT;
CREATE INDEX forrst_notices_by_operation ON forrst_notices (operation);
CREATE INDEX forrst_notices_by_due ON forrst_notices (due_at) WHERE due_at IS NOT NULL;

CREATE TABLE forrst_notes (seq INTEGER PRIMARY KEY AUTOINCREMENT, at INTEGER NOT NULL, body TEXT NOT NULL) STRICT;

CREATE TABLE forrst_activity (
    audience   TEXT NOT NULL,
    span       INTEGER NOT NULL,
    at         INTEGER NOT NULL,
    started    INTEGER NOT NULL,
    waited_ms  INTEGER NOT NULL,
    longest_ms INTEGER NOT NULL,
    completed  INTEGER NOT NULL,
    failed     INTEGER NOT NULL,
    cancelled  INTEGER NOT NULL,
    PRIMARY KEY (audience, span, at)
) STRICT, WITHOUT ROWID;
CREATE INDEX forrst_activity_by_age ON forrst_activity (span, at);

CREATE TABLE forrst_totals (
    audience TEXT NOT NULL,
    function TEXT NOT NULL,
    status   TEXT NOT NULL,
    amount   INTEGER NOT NULL,
    PRIMARY KEY (audience, function, status)
) STRICT, WITHOUT ROWID;

-- A row that is pending in the phase `done` is a draft, which nobody sees.
WITH own AS MATERIALIZED (
    SELECT tenant, owner, function, status, count(*) AS amount FROM forrst_ops NOT INDEXED
    WHERE phase <> 'unchecked' AND (phase <> 'done' OR status <> 'pending') GROUP BY tenant, owner, function, status)
INSERT INTO forrst_totals
SELECT tenant || char(9) || owner || char(9), function, status, amount FROM own
UNION ALL SELECT tenant || char(9), function, status, sum(amount) FROM own GROUP BY tenant, function, status
UNION ALL SELECT '', function, status, sum(amount) FROM own GROUP BY function, status;
