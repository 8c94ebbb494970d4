-- Format 2. docs/store.md explains the tables.

-- All locks are taken first, since only the waits for them have a timeout that leads to another try.
LOCK "{schema}".operations, "{schema}".inline_keys, "{schema}".steps, "{schema}".messages, "{schema}".logs,
    "{schema}".large_arguments, "{schema}".meta;

-- A node of format 1 reads `format` to probe the store, and fails its health check on a numeric.
ALTER TABLE "{schema}".meta REPLICA IDENTITY FULL,
    ALTER format TYPE numeric,
    -- The oldest format whose nodes may use the store, and the first release that has it.
    ADD oldest_format bigint NOT NULL DEFAULT 2,
    ADD oldest_release text NOT NULL DEFAULT '0.2.0';

ALTER TABLE "{schema}".operations RENAME TO ops;
ALTER TABLE "{schema}".inline_keys RENAME TO call_keys;
ALTER INDEX "{schema}".operations_pkey RENAME TO ops_pkey;
DROP INDEX "{schema}".by_owner, "{schema}".by_tenant, "{schema}".ready, "{schema}".parked;

-- At its default pace, a vacuum frees room more slowly than one busy node uses it.
ALTER TABLE "{schema}".ops SET (autovacuum_vacuum_cost_limit = 4000);

ALTER TABLE "{schema}".ops
    ADD turn bigint NOT NULL DEFAULT 0,
    ADD keeps_key bigint NOT NULL DEFAULT 0,
    ADD guards_key bigint NOT NULL DEFAULT 0,
    ADD suspended bigint NOT NULL DEFAULT 0,
    ADD first_run bigint NOT NULL DEFAULT 0,
    ADD news bigint NOT NULL DEFAULT 0,
    ADD losses bigint NOT NULL DEFAULT 0,
    ADD first_place bigint NOT NULL DEFAULT 0,
    ADD nested bigint NOT NULL DEFAULT 0,
    ADD unreleased bigint NOT NULL DEFAULT 0,
    ADD undos bigint NOT NULL DEFAULT 0,
    ADD descendants bigint NOT NULL DEFAULT 0,
    ADD has_artifacts bigint NOT NULL DEFAULT 0,
    ADD failed_keep_ms bigint,
    ADD attempt_at bigint,
    ADD throttle_key bigint,
    ADD gate bigint,
    ADD queue_ms bigint,
    ADD run_at bigint,
    ADD ready_at bigint,
    ADD abandon_at bigint,
    ADD follow_up bigint,
    ADD slot bigint,
    ADD digest bigint,
    ADD parent bytea,
    ADD retry_of bytea,
    ADD retried_as bytea,
    ADD error_code text COLLATE "C",
    ADD node text,
    ADD wait_for text COLLATE "C",
    ADD tie text,
    ADD waiting text,
    ADD family text,
    ADD labels text,
    ADD mask text;

-- A call of `enqueue` that began before the migration goes on in its old body, and uses this view.
-- A node of format 1 can do nothing with these columns but renew its leases. It finds none, since
-- `token` here is another column, and so stops its handlers.
ALTER TABLE "{schema}".ops ALTER token SET DEFAULT 0;
CREATE VIEW "{schema}".operations AS
SELECT id, tenant, owner, function, version, lane, status, phase, due_at, nested AS token, priority, attempt, max_attempts,
    cancellable, killed, keep_ms, changed_tx, has_steps, created_at, finished_at, idempotency_key, key_ttl_ms, origin, arguments
FROM "{schema}".ops;

UPDATE "{schema}".ops SET
    -- The upgrade takes the lease of whatever runs. That attempt is given back here, before it is charged.
    failures = failures - (phase = 'running' AND at_most_once = 0)::int,
    -- Format 1 counted lost workers in `killed`.
    losses = killed,
    killed = 0,
    gate = CASE phase WHEN 'parked' THEN concurrency_key END,
    abandon_at = substring(left(origin, 40) FROM '^[{]"abandon_at":([0-9]{1,18}),')::bigint
WHERE finished_at IS NULL AND (phase IN ('running', 'parked') OR killed <> 0 OR left(origin, 14) = '{"abandon_at":');

-- The type json would refuse an outcome that has \u0000 in it.
UPDATE "{schema}".ops SET error_code = left(substring(left(outcome, 2000) FROM '^[[][{]"code":"([^"]*)"'), 255)
WHERE status = 'failed';

CREATE INDEX by_owner ON "{schema}".ops (owner, tenant, nested, status, seq);
CREATE INDEX by_tenant ON "{schema}".ops (tenant, nested, status, seq) WHERE tenant <> '';
CREATE INDEX by_status ON "{schema}".ops (nested, status, seq) WHERE status <> 'completed';
CREATE INDEX by_function ON "{schema}".ops (function, seq);
CREATE INDEX by_error ON "{schema}".ops (error_code, seq) WHERE error_code IS NOT NULL;
CREATE INDEX by_parent ON "{schema}".ops (parent, seq) WHERE parent IS NOT NULL;
CREATE INDEX unsettled ON "{schema}".ops (parent, status, phase, slot) WHERE parent IS NOT NULL AND phase <> 'done';
CREATE INDEX ready ON "{schema}".ops (lane, priority, turn, seq) WHERE phase = 'ready';
CREATE INDEX entered ON "{schema}".ops (changed_tx) WHERE phase || '' = 'ready';
CREATE INDEX resumed ON "{schema}".ops (lane, priority, seq) WHERE phase = 'ready' AND suspended = 1;
CREATE INDEX parked ON "{schema}".ops (lane, gate, priority, seq) WHERE phase = 'parked';
CREATE INDEX resting ON "{schema}".ops (lane, phase, wait_for) WHERE phase IN ('delayed', 'waiting');
CREATE INDEX holders ON "{schema}".ops (function, concurrency_key) WHERE keeps_key = 1;
CREATE INDEX follow_ups ON "{schema}".ops (follow_up) WHERE follow_up IS NOT NULL;

ALTER TABLE "{schema}".steps
    ADD kind text NOT NULL DEFAULT 'work',
    ADD failures bigint NOT NULL DEFAULT 0,
    ADD started_at bigint,
    ADD completed_at bigint,
    ADD until_at bigint,
    ADD topic text,
    ADD branch text,
    ADD brood text;

ALTER TABLE "{schema}".messages
    ADD sent_at bigint NOT NULL DEFAULT 0,
    ADD tenant text NOT NULL DEFAULT '',
    ADD sender text NOT NULL DEFAULT '';

CREATE TABLE "{schema}".results (
    id      bytea NOT NULL,
    slot    bigint NOT NULL,
    child   bytea NOT NULL,
    digest  bigint NOT NULL,
    status  text NOT NULL,
    outcome text,
    PRIMARY KEY (id, slot)
);

CREATE TABLE "{schema}".labels (
    id   bytea NOT NULL,
    term bigint NOT NULL,
    seq  bigint NOT NULL,
    PRIMARY KEY (id, term)
);
CREATE INDEX by_term ON "{schema}".labels (term, seq);

CREATE TABLE "{schema}".gates (
    function    text COLLATE "C" NOT NULL,
    gate        bigint NOT NULL,
    lane        text COLLATE "C" NOT NULL,
    is_throttle bigint NOT NULL,
    due_at      bigint NOT NULL,
    PRIMARY KEY (function, gate, lane)
);
CREATE INDEX gates_by_due ON "{schema}".gates (lane, due_at);
INSERT INTO "{schema}".gates SELECT DISTINCT function, gate, lane, 0, 0 FROM "{schema}".ops WHERE phase = 'parked';

CREATE TABLE "{schema}".buckets (
    function     text COLLATE "C" NOT NULL,
    throttle_key bigint NOT NULL,
    full_us      bigint NOT NULL,
    open_at      bigint NOT NULL,
    PRIMARY KEY (function, throttle_key)
);
CREATE INDEX buckets_by_time ON "{schema}".buckets (function, full_us);

CREATE TABLE "{schema}".pauses (function text COLLATE "C" PRIMARY KEY, paused_at bigint NOT NULL);

CREATE TABLE "{schema}".schedules (
    name           text COLLATE "C" PRIMARY KEY,
    function       text NOT NULL,
    version        text,
    declared_at    bigint,
    paused         bigint NOT NULL,
    edition        bigint NOT NULL,
    anchor         bigint NOT NULL,
    next_at        bigint,
    ticked_at      bigint NOT NULL DEFAULT 0,
    tenant         text NOT NULL,
    owner          text NOT NULL,
    last_operation bytea,
    error          text,
    definition     text NOT NULL
);
CREATE INDEX schedules_by_due ON "{schema}".schedules (next_at) WHERE next_at IS NOT NULL;

CREATE TABLE "{schema}".nodes (
    token      bigint PRIMARY KEY,
    started_at bigint NOT NULL,
    seen_at    bigint NOT NULL,
    due_at     bigint NOT NULL,
    running    bigint NOT NULL,
    profile    text NOT NULL
);

CREATE TABLE "{schema}".attempts (
    id         bytea NOT NULL,
    place      bigint NOT NULL,
    attempt    bigint NOT NULL,
    started_at bigint,
    ended_at   bigint NOT NULL,
    node       text,
    cause      text,
    error      text,
    PRIMARY KEY (id, place)
);

CREATE TABLE "{schema}".artifacts (
    id         bytea NOT NULL,
    name       text COLLATE "C" NOT NULL,
    file       bigint NOT NULL,
    size       bigint NOT NULL,
    media_type text NOT NULL,
    sha256     text NOT NULL,
    reached    bigint NOT NULL,
    PRIMARY KEY (id, name)
);
CREATE INDEX by_file ON "{schema}".artifacts (file);

CREATE TABLE "{schema}".files (file bigint PRIMARY KEY, writer bytea NOT NULL, token bigint NOT NULL, due_at bigint);
CREATE INDEX files_by_due ON "{schema}".files (due_at) WHERE due_at IS NOT NULL;

CREATE TABLE "{schema}".chunks (file bigint NOT NULL, place bigint NOT NULL, content bytea NOT NULL, PRIMARY KEY (file, place));
-- Most large files are compressed already.
ALTER TABLE "{schema}".chunks ALTER content SET STORAGE EXTERNAL;

CREATE TABLE "{schema}".shares (
    secret     bytea PRIMARY KEY,
    id         bytea NOT NULL,
    may_cancel bigint NOT NULL,
    ends_at    bigint NOT NULL
);
CREATE INDEX shares_by_id ON "{schema}".shares (id);

CREATE TABLE "{schema}".counters (counter bigint PRIMARY KEY, used bigint NOT NULL DEFAULT 0, ends_at bigint NOT NULL DEFAULT 0);
CREATE INDEX counters_by_end ON "{schema}".counters (ends_at);

CREATE TABLE "{schema}".spent (
    id      bytea NOT NULL,
    counter bigint NOT NULL,
    period  text NOT NULL,
    amount  bigint NOT NULL,
    PRIMARY KEY (id, counter)
);

CREATE TABLE "{schema}".holds (
    hold      bigint PRIMARY KEY,
    token     bigint NOT NULL DEFAULT 0,
    due_at    bigint NOT NULL DEFAULT 0,
    taken_at  bigint NOT NULL DEFAULT 0,
    ends_at   bigint NOT NULL DEFAULT 0,
    taker     bigint NOT NULL DEFAULT 0,
    cancelled bigint NOT NULL DEFAULT 0,
    operation bytea,
    owner     text
);
CREATE INDEX holds_by_due ON "{schema}".holds (due_at);

CREATE TABLE "{schema}".windows (function text COLLATE "C" PRIMARY KEY, reason text NOT NULL, started_at bigint NOT NULL, until_at bigint);

CREATE TABLE "{schema}".replays (operation bytea PRIMARY KEY, reason text NOT NULL);

CREATE TABLE "{schema}".notices (
    notice    bytea PRIMARY KEY,
    operation bytea NOT NULL,
    kind      text NOT NULL,
    due_at    bigint,
    tries     bigint NOT NULL DEFAULT 0,
    caused_at bigint,
    topic     text,
    body      text
);
CREATE INDEX notices_by_operation ON "{schema}".notices (operation);
CREATE INDEX notices_by_due ON "{schema}".notices (due_at) WHERE due_at IS NOT NULL;

-- An operation's parts go with it. Foreign keys would do that with a query for each row and table, which costs
-- more than all else in an operation's life. A part is only ever written while its operation's row is locked.
ALTER TABLE "{schema}".large_arguments DROP CONSTRAINT large_arguments_operation_fkey;
ALTER TABLE "{schema}".steps DROP CONSTRAINT steps_id_fkey;
ALTER TABLE "{schema}".logs DROP CONSTRAINT logs_id_fkey;
ALTER TABLE "{schema}".messages DROP CONSTRAINT messages_id_fkey;
CREATE FUNCTION "{schema}".remove_parts() RETURNS trigger LANGUAGE plpgsql AS $remove$
DECLARE
    ids CONSTANT bytea[] := ARRAY(SELECT id FROM gone);
BEGIN
    DELETE FROM "{schema}".large_arguments WHERE operation = ANY (ids);
    DELETE FROM "{schema}".steps WHERE id = ANY (ids);
    DELETE FROM "{schema}".logs WHERE id = ANY (ids);
    DELETE FROM "{schema}".messages WHERE id = ANY (ids);
    DELETE FROM "{schema}".results WHERE id = ANY (ids);
    DELETE FROM "{schema}".labels WHERE id = ANY (ids);
    DELETE FROM "{schema}".attempts WHERE id = ANY (ids);
    DELETE FROM "{schema}".artifacts WHERE id = ANY (ids);
    DELETE FROM "{schema}".shares WHERE id = ANY (ids);
    DELETE FROM "{schema}".spent WHERE id = ANY (ids);
    DELETE FROM "{schema}".replays WHERE operation = ANY (ids);
    DELETE FROM "{schema}".notices WHERE operation = ANY (ids);
    RETURN NULL;
END
$remove$;
CREATE TRIGGER remove_parts AFTER DELETE ON "{schema}".ops REFERENCING OLD TABLE AS gone
    FOR EACH STATEMENT EXECUTE FUNCTION "{schema}".remove_parts();

CREATE TABLE "{schema}".notes (seq bigint GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY, at bigint NOT NULL, body text NOT NULL);

CREATE TABLE "{schema}".activity (
    audience   text COLLATE "C" NOT NULL,
    span       bigint NOT NULL,
    at         bigint NOT NULL,
    started    bigint NOT NULL,
    waited_ms  bigint NOT NULL,
    longest_ms bigint NOT NULL,
    completed  bigint NOT NULL,
    failed     bigint NOT NULL,
    cancelled  bigint NOT NULL,
    PRIMARY KEY (audience, span, at)
);
CREATE INDEX activity_by_age ON "{schema}".activity (span, at);

CREATE TABLE "{schema}".totals (
    audience text COLLATE "C" NOT NULL,
    function text COLLATE "C" NOT NULL,
    status   text COLLATE "C" NOT NULL,
    amount   bigint NOT NULL,
    PRIMARY KEY (audience, function, status)
);

-- A row that is pending in the phase `done` is a draft, which nobody sees.
WITH own AS MATERIALIZED (
    SELECT tenant, owner, function, status, count(*) AS amount FROM "{schema}".ops
    WHERE phase <> 'unchecked' AND (phase <> 'done' OR status <> 'pending') GROUP BY tenant, owner, function, status)
INSERT INTO "{schema}".totals
SELECT tenant || chr(9) || owner || chr(9), function, status, amount FROM own
UNION ALL SELECT tenant || chr(9), function, status, sum(amount) FROM own GROUP BY tenant, function, status
UNION ALL SELECT '', function, status, sum(amount) FROM own GROUP BY function, status;
