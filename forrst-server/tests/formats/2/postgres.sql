CREATE SCHEMA forrst_dump;
CREATE FUNCTION forrst_dump.enqueue(function text, version text, arguments text DEFAULT '{}'::text, caller text DEFAULT NULL::text, key text DEFAULT NULL::text, priority text DEFAULT 'normal'::text, tenant text DEFAULT NULL::text) RETURNS text
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $_$ BEGIN RETURN "forrst_dump".enqueue_with($1, $2, $3, $4, $5, $6, $7); END $_$;
CREATE FUNCTION forrst_dump.enqueue_with(function text, version text, arguments text DEFAULT '{}'::text, caller text DEFAULT NULL::text, key text DEFAULT NULL::text, priority text DEFAULT 'normal'::text, tenant text DEFAULT NULL::text, run_at timestamp with time zone DEFAULT NULL::timestamp with time zone, labels jsonb DEFAULT NULL::jsonb) RETURNS text
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $_$
#variable_conflict use_column
DECLARE
    day_ms    CONSTANT bigint := 86400000;
    number    CONSTANT text := '(0|[1-9][0-9]{0,17})';
    label     CONSTANT text := '(0|[1-9][0-9]*|[0-9]*[A-Za-z-][0-9A-Za-z-]*)';
    now_ms    CONSTANT bigint := (extract(epoch FROM clock_timestamp()) * 1000)::bigint;
    v_version text := enqueue_with.version;
    v_text    CONSTANT text := btrim(coalesce(enqueue_with.arguments, '{}'), E' \t\r\n');
    v_owner   CONSTANT text := coalesce(enqueue_with.caller, '');
    v_tenant  CONSTANT text := coalesce(enqueue_with.tenant, '');
    v_rank    CONSTANT int := array_position(
        ARRAY['critical', 'high', 'normal', 'low', 'bulk'], coalesce(enqueue_with.priority, 'normal')) - 1;
    v_id      bytea := uuid_send(gen_random_uuid());
    v_key     bytea;
    -- The end of the origin. A node names positional arguments, so a repeat is known by this digest.
    v_given   CONSTANT text := '"given":"' || encode(sha256(convert_to(v_text, 'UTF8')), 'hex') || '"}';
    v_labels  CONSTANT jsonb := nullif(enqueue_with.labels, '{}');
    v_seq     bigint;
    holder    record;
    problem   text;
BEGIN
    v_version := v_version || CASE WHEN v_version ~ '^[0-9]+$' THEN '.0.0'
                                   WHEN v_version ~ '^[0-9]+[.][0-9]+$' THEN '.0' ELSE '' END;
    problem := CASE
        WHEN coalesce(enqueue_with.function, '') !~ '^[A-Za-z0-9._:/-]{1,255}$'
            THEN 'function: expected 1 to 255 letters, digits and any of . _ - : /'
        WHEN length(v_version) > 255 OR coalesce(v_version, '') !~ format(
                '^%1$s[.]%1$s[.]%1$s(-%2$s([.]%2$s)*)?([+][0-9A-Za-z-]+([.][0-9A-Za-z-]+)*)?$', number, label)
            THEN 'version: expected a semantic version such as 1.0.0'
        WHEN json_typeof(v_text::json) NOT IN ('object', 'array')
            THEN 'arguments: expected a JSON object'
        WHEN octet_length(v_owner) > 255 OR octet_length(v_tenant) > 255
                OR v_owner || v_tenant ~ E'[\\x01-\\x1f\\x7f]'
            THEN 'caller and tenant: expected at most 255 bytes without control characters'
        WHEN octet_length(enqueue_with.key) NOT BETWEEN 1 AND 255 THEN 'key: expected 1 to 255 bytes'
        WHEN v_rank IS NULL THEN 'priority: expected critical, high, normal, low or bulk'
        WHEN enqueue_with.run_at >= '9999-01-01Z' THEN 'run_at: expected a time before the year 9999'
        WHEN jsonb_typeof(v_labels) <> 'object' THEN 'labels: expected a JSON object'
        WHEN v_labels IS NULL THEN NULL
        WHEN (SELECT count(*) > 16 OR bool_or(jsonb_typeof(it.value) <> 'string' OR octet_length(it.value #>> '{}') > 255
                    OR octet_length(it.key) NOT BETWEEN 1 AND 63 OR it.key ~ E'[\\x01-\\x1f\\x7f]')
                FROM jsonb_each(v_labels) AS it)
            THEN 'labels: expected at most 16, each with a name of 1 to 63 bytes and a string of up to 255'
    END;
    IF problem IS NOT NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = 'INVALID_ARGUMENTS: ' || problem;
    END IF;
    -- A version 4 UUID becomes one of version 7: the time in front, and another version number.
    v_id := overlay(v_id PLACING substring(int8send(now_ms) FROM 3) FROM 1 FOR 6);
    v_id := set_byte(v_id, 6, (get_byte(v_id, 6) & 15) | 112);
    -- The same bytes as the server's, so that a call with this key finds this operation.
    v_key := convert_to(enqueue_with.key, 'UTF8') || substring(sha256(convert_to(
        concat_ws(E'\n', enqueue_with.function, v_version, v_tenant, v_owner, ''), 'UTF8')) FOR 16);
    LOOP
        INSERT INTO "forrst_dump".ops (
            id, tenant, owner, function, version, lane, status, phase, token, priority, attempt,
            max_attempts, cancellable, keep_ms, changed_tx, has_steps, created_at,
            idempotency_key, key_ttl_ms, origin, arguments, run_at, labels)
        VALUES (
            v_id, v_tenant, v_owner, enqueue_with.function, v_version, enqueue_with.function || '@' || v_version,
            'pending', 'unchecked', 0, v_rank, 1, 1, 1, day_ms,
            pg_current_xact_id()::text::bigint, 0, now_ms, v_key, day_ms,
            '{"request_id":"sql_' || encode(v_id, 'hex') || '",' || v_given, v_text,
            CASE WHEN enqueue_with.run_at > clock_timestamp() THEN ceil(extract(epoch FROM enqueue_with.run_at) * 1000)::bigint
                 WHEN enqueue_with.run_at IS NOT NULL THEN now_ms END,
            v_labels::text)
        ON CONFLICT (idempotency_key) WHERE idempotency_key IS NOT NULL DO NOTHING
        RETURNING seq INTO v_seq;
        IF FOUND THEN
            IF v_labels IS NOT NULL THEN
                -- The same terms as the server's, so that `search` finds them.
                INSERT INTO "forrst_dump".labels (id, seq, term)
                SELECT v_id, v_seq, ('x' || left(encode(sha256(convert_to(
                    it.key || E'\n' || it.value || E'\n', 'UTF8')), 'hex'), 16))::bit(64)::bigint
                FROM jsonb_each_text(v_labels) AS it;
            END IF;
            -- A transaction that notifies holds a lock on the whole server while it commits.
            IF coalesce(nullif(current_setting('forrst.notify', true), ''), 'on')::boolean THEN
                PERFORM pg_notify('forrst_dump', 'e');
            END IF;
            RETURN 'op_' || encode(v_id, 'hex');
        END IF;
        SELECT id, finished_at + key_ttl_ms <= now_ms AS expired, origin, coalesce(arguments,
                   (SELECT body FROM "forrst_dump".large_arguments WHERE operation = id)) AS body
        INTO holder FROM "forrst_dump".ops WHERE idempotency_key = v_key;
        IF holder.expired THEN
            UPDATE "forrst_dump".ops SET idempotency_key = NULL WHERE id = holder.id;
        ELSIF holder.body = v_text OR right(holder.origin, length(v_given)) = v_given THEN
            RETURN 'op_' || encode(holder.id, 'hex');
        ELSIF holder.id IS NOT NULL THEN
            BEGIN
                IF holder.body::jsonb = v_text::jsonb THEN
                    RETURN 'op_' || encode(holder.id, 'hex');
                END IF;
            EXCEPTION WHEN data_exception THEN
                NULL; -- JSON that jsonb cannot hold is the same only as the same text.
            END;
            RAISE unique_violation
                USING MESSAGE = 'IDEMPOTENCY_CONFLICT: the key was used with other arguments';
        END IF;
    END LOOP;
END
$_$;
CREATE FUNCTION forrst_dump.remove_parts() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
DECLARE
    ids CONSTANT bytea[] := ARRAY(SELECT id FROM gone);
BEGIN
    DELETE FROM "forrst_dump".large_arguments WHERE operation = ANY (ids);
    DELETE FROM "forrst_dump".steps WHERE id = ANY (ids);
    DELETE FROM "forrst_dump".logs WHERE id = ANY (ids);
    DELETE FROM "forrst_dump".messages WHERE id = ANY (ids);
    DELETE FROM "forrst_dump".results WHERE id = ANY (ids);
    DELETE FROM "forrst_dump".labels WHERE id = ANY (ids);
    DELETE FROM "forrst_dump".attempts WHERE id = ANY (ids);
    DELETE FROM "forrst_dump".artifacts WHERE id = ANY (ids);
    DELETE FROM "forrst_dump".shares WHERE id = ANY (ids);
    DELETE FROM "forrst_dump".spent WHERE id = ANY (ids);
    DELETE FROM "forrst_dump".replays WHERE operation = ANY (ids);
    DELETE FROM "forrst_dump".notices WHERE operation = ANY (ids);
    RETURN NULL;
END
$$;
CREATE TABLE forrst_dump.activity (
    audience text NOT NULL COLLATE pg_catalog."C",
    span bigint NOT NULL,
    at bigint NOT NULL,
    started bigint NOT NULL,
    waited_ms bigint NOT NULL,
    longest_ms bigint NOT NULL,
    completed bigint NOT NULL,
    failed bigint NOT NULL,
    cancelled bigint NOT NULL
);
CREATE TABLE forrst_dump.artifacts (
    id bytea NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    file bigint NOT NULL,
    size bigint NOT NULL,
    media_type text NOT NULL,
    sha256 text NOT NULL,
    reached bigint NOT NULL
);
CREATE TABLE forrst_dump.attempts (
    id bytea NOT NULL,
    place bigint NOT NULL,
    attempt bigint NOT NULL,
    started_at bigint,
    ended_at bigint NOT NULL,
    node text,
    cause text,
    error text
);
CREATE TABLE forrst_dump.buckets (
    function text NOT NULL COLLATE pg_catalog."C",
    throttle_key bigint NOT NULL,
    full_us bigint NOT NULL,
    open_at bigint NOT NULL
);
CREATE TABLE forrst_dump.call_keys (
    id bytea NOT NULL,
    token bigint NOT NULL,
    due_at bigint NOT NULL,
    status text NOT NULL,
    digest text NOT NULL,
    request_id text NOT NULL,
    finished_at bigint,
    outcome text
);
CREATE TABLE forrst_dump.chunks (
    file bigint NOT NULL,
    place bigint NOT NULL,
    content bytea NOT NULL
);
ALTER TABLE ONLY forrst_dump.chunks ALTER COLUMN content SET STORAGE EXTERNAL;
CREATE TABLE forrst_dump.counters (
    counter bigint NOT NULL,
    used bigint DEFAULT 0 NOT NULL,
    ends_at bigint DEFAULT 0 NOT NULL
);
CREATE TABLE forrst_dump.files (
    file bigint NOT NULL,
    writer bytea NOT NULL,
    token bigint NOT NULL,
    due_at bigint
);
CREATE TABLE forrst_dump.gates (
    function text NOT NULL COLLATE pg_catalog."C",
    gate bigint NOT NULL,
    lane text NOT NULL COLLATE pg_catalog."C",
    is_throttle bigint NOT NULL,
    due_at bigint NOT NULL
);
CREATE TABLE forrst_dump.holds (
    hold bigint NOT NULL,
    token bigint DEFAULT 0 NOT NULL,
    due_at bigint DEFAULT 0 NOT NULL,
    taken_at bigint DEFAULT 0 NOT NULL,
    ends_at bigint DEFAULT 0 NOT NULL,
    taker bigint DEFAULT 0 NOT NULL,
    cancelled bigint DEFAULT 0 NOT NULL,
    operation bytea,
    owner text
);
CREATE TABLE forrst_dump.labels (
    id bytea NOT NULL,
    term bigint NOT NULL,
    seq bigint NOT NULL
);
CREATE TABLE forrst_dump.large_arguments (
    operation bytea NOT NULL,
    body text NOT NULL
);
CREATE TABLE forrst_dump.logs (
    id bytea NOT NULL,
    seq bigint NOT NULL,
    start bigint NOT NULL,
    entry text NOT NULL
);
CREATE TABLE forrst_dump.messages (
    id bytea NOT NULL,
    seq bigint NOT NULL,
    kind text NOT NULL,
    body text NOT NULL,
    sent_at bigint DEFAULT 0 NOT NULL,
    tenant text DEFAULT ''::text NOT NULL,
    sender text DEFAULT ''::text NOT NULL
);
CREATE TABLE forrst_dump.meta (
    format numeric NOT NULL,
    oldest_format bigint DEFAULT 2 NOT NULL,
    oldest_release text DEFAULT '0.2.0'::text NOT NULL
);
ALTER TABLE ONLY forrst_dump.meta REPLICA IDENTITY FULL;
CREATE TABLE forrst_dump.nodes (
    token bigint NOT NULL,
    started_at bigint NOT NULL,
    seen_at bigint NOT NULL,
    due_at bigint NOT NULL,
    running bigint NOT NULL,
    profile text NOT NULL
);
CREATE TABLE forrst_dump.notes (
    seq bigint NOT NULL,
    at bigint NOT NULL,
    body text NOT NULL
);
ALTER TABLE forrst_dump.notes ALTER COLUMN seq ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME forrst_dump.notes_seq_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE forrst_dump.notices (
    notice bytea NOT NULL,
    operation bytea NOT NULL,
    kind text NOT NULL,
    due_at bigint,
    tries bigint DEFAULT 0 NOT NULL,
    caused_at bigint,
    topic text,
    body text
);
CREATE TABLE forrst_dump.ops (
    seq bigint NOT NULL,
    id bytea NOT NULL,
    tenant text NOT NULL COLLATE pg_catalog."C",
    owner text NOT NULL COLLATE pg_catalog."C",
    function text NOT NULL COLLATE pg_catalog."C",
    version text NOT NULL,
    lane text NOT NULL COLLATE pg_catalog."C",
    status text NOT NULL COLLATE pg_catalog."C",
    phase text NOT NULL COLLATE pg_catalog."C",
    due_at bigint,
    token bigint DEFAULT 0 NOT NULL,
    priority bigint NOT NULL,
    concurrency_key bigint,
    attempt bigint NOT NULL,
    failures bigint DEFAULT 0 NOT NULL,
    max_attempts bigint NOT NULL,
    at_most_once bigint DEFAULT 0 NOT NULL,
    cancellable bigint NOT NULL,
    killed bigint DEFAULT 0 NOT NULL,
    keep_ms bigint NOT NULL,
    revision bigint DEFAULT 1 NOT NULL,
    changed_tx bigint NOT NULL,
    has_steps bigint NOT NULL,
    log_seq bigint DEFAULT 0 NOT NULL,
    log_bytes bigint DEFAULT 0 NOT NULL,
    message_seq bigint DEFAULT 0 NOT NULL,
    read_seq bigint DEFAULT 0 NOT NULL,
    created_at bigint NOT NULL,
    started_at bigint,
    finished_at bigint,
    expires_at bigint,
    idempotency_key bytea,
    key_ttl_ms bigint,
    callback_status text,
    callback_attempts bigint DEFAULT 0 NOT NULL,
    callback_due bigint,
    live text,
    plan text,
    last_error text,
    origin text NOT NULL,
    arguments text,
    outcome text,
    turn bigint DEFAULT 0 NOT NULL,
    keeps_key bigint DEFAULT 0 NOT NULL,
    guards_key bigint DEFAULT 0 NOT NULL,
    suspended bigint DEFAULT 0 NOT NULL,
    first_run bigint DEFAULT 0 NOT NULL,
    news bigint DEFAULT 0 NOT NULL,
    losses bigint DEFAULT 0 NOT NULL,
    first_place bigint DEFAULT 0 NOT NULL,
    nested bigint DEFAULT 0 NOT NULL,
    unreleased bigint DEFAULT 0 NOT NULL,
    undos bigint DEFAULT 0 NOT NULL,
    descendants bigint DEFAULT 0 NOT NULL,
    has_artifacts bigint DEFAULT 0 NOT NULL,
    failed_keep_ms bigint,
    attempt_at bigint,
    throttle_key bigint,
    gate bigint,
    queue_ms bigint,
    run_at bigint,
    ready_at bigint,
    abandon_at bigint,
    follow_up bigint,
    slot bigint,
    digest bigint,
    parent bytea,
    retry_of bytea,
    retried_as bytea,
    error_code text COLLATE pg_catalog."C",
    node text,
    wait_for text COLLATE pg_catalog."C",
    tie text,
    waiting text,
    family text,
    labels text,
    mask text
)
WITH (autovacuum_vacuum_scale_factor='0.02', autovacuum_vacuum_threshold='2000', autovacuum_vacuum_cost_limit='4000');
CREATE VIEW forrst_dump.operations AS
 SELECT ops.id,
    ops.tenant,
    ops.owner,
    ops.function,
    ops.version,
    ops.lane,
    ops.status,
    ops.phase,
    ops.due_at,
    ops.nested AS token,
    ops.priority,
    ops.attempt,
    ops.max_attempts,
    ops.cancellable,
    ops.killed,
    ops.keep_ms,
    ops.changed_tx,
    ops.has_steps,
    ops.created_at,
    ops.finished_at,
    ops.idempotency_key,
    ops.key_ttl_ms,
    ops.origin,
    ops.arguments
   FROM forrst_dump.ops;
ALTER TABLE forrst_dump.ops ALTER COLUMN seq ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME forrst_dump.operations_seq_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE forrst_dump.pauses (
    function text NOT NULL COLLATE pg_catalog."C",
    paused_at bigint NOT NULL
);
CREATE TABLE forrst_dump.replays (
    operation bytea NOT NULL,
    reason text NOT NULL
);
CREATE TABLE forrst_dump.results (
    id bytea NOT NULL,
    slot bigint NOT NULL,
    child bytea NOT NULL,
    digest bigint NOT NULL,
    status text NOT NULL,
    outcome text
);
CREATE TABLE forrst_dump.schedules (
    name text NOT NULL COLLATE pg_catalog."C",
    function text NOT NULL,
    version text,
    declared_at bigint,
    paused bigint NOT NULL,
    edition bigint NOT NULL,
    anchor bigint NOT NULL,
    next_at bigint,
    ticked_at bigint DEFAULT 0 NOT NULL,
    tenant text NOT NULL,
    owner text NOT NULL,
    last_operation bytea,
    error text,
    definition text NOT NULL
);
CREATE TABLE forrst_dump.shares (
    secret bytea NOT NULL,
    id bytea NOT NULL,
    may_cancel bigint NOT NULL,
    ends_at bigint NOT NULL
);
CREATE TABLE forrst_dump.spent (
    id bytea NOT NULL,
    counter bigint NOT NULL,
    period text NOT NULL,
    amount bigint NOT NULL
);
CREATE TABLE forrst_dump.steps (
    id bytea NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    place bigint NOT NULL,
    title text NOT NULL,
    status text NOT NULL,
    attempt bigint NOT NULL,
    output text,
    kind text DEFAULT 'work'::text NOT NULL,
    failures bigint DEFAULT 0 NOT NULL,
    started_at bigint,
    completed_at bigint,
    until_at bigint,
    topic text,
    branch text,
    brood text
);
CREATE TABLE forrst_dump.totals (
    audience text NOT NULL COLLATE pg_catalog."C",
    function text NOT NULL COLLATE pg_catalog."C",
    status text NOT NULL COLLATE pg_catalog."C",
    amount bigint NOT NULL
);
CREATE TABLE forrst_dump.windows (
    function text NOT NULL COLLATE pg_catalog."C",
    reason text NOT NULL,
    started_at bigint NOT NULL,
    until_at bigint
);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('	', 10000, 1798877430000, 1, 3, 3, 1, 0, 0);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('	', 1800000, 1798876800000, 1, 3, 3, 1, 0, 0);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('		', 10000, 1798877430000, 1, 3, 3, 1, 0, 0);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('		', 1800000, 1798876800000, 1, 3, 3, 1, 0, 0);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('globex	', 10000, 1798877430000, 1, 2, 2, 1, 0, 0);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('globex	', 1800000, 1798876800000, 1, 2, 2, 1, 0, 0);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('globex	ann	', 10000, 1798877430000, 1, 2, 2, 1, 0, 0);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('globex	ann	', 1800000, 1798876800000, 1, 2, 2, 1, 0, 0);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('', 10000, 1798877430000, 10, 21, 5, 4, 1, 2);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('', 1800000, 1798876800000, 10, 21, 5, 4, 1, 2);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('acme	', 10000, 1798877430000, 8, 16, 5, 2, 1, 2);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('acme	', 1800000, 1798876800000, 8, 16, 5, 2, 1, 2);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('acme	ann	', 10000, 1798877430000, 8, 16, 5, 2, 1, 2);
INSERT INTO forrst_dump.activity (audience, span, at, started, waited_ms, longest_ms, completed, failed, cancelled) VALUES ('acme	ann	', 1800000, 1798876800000, 8, 16, 5, 2, 1, 2);
INSERT INTO forrst_dump.artifacts (id, name, file, size, media_type, sha256, reached) VALUES ('\x01a2d57363ff721c9daabaa097ac5d16', 'grüß.txt', 2554349837524515604, 40, 'text/plain', '402ffd92dc6cf5ca72f2f17eb85aecdc3c82ce72187cd734958e3000a03165e7', 3);
INSERT INTO forrst_dump.artifacts (id, name, file, size, media_type, sha256, reached) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 'grüß.txt', 878139543229754939, 40, 'text/plain', '402ffd92dc6cf5ca72f2f17eb85aecdc3c82ce72187cd734958e3000a03165e7', 3);
INSERT INTO forrst_dump.attempts (id, place, attempt, started_at, ended_at, node, cause, error) VALUES ('\x01a2d573628f799fa54927861d23103c', 1, 1, 1798877438609, 1798877438619, 'node_62829f71187c', NULL, '{"code":"NO_INK","message":"nul \u0000, quote '', backslash \\, grüß 🌲","details":{"colour":"green","retry_after":{"value":15768000000,"unit":"second"}}}');
INSERT INTO forrst_dump.attempts (id, place, attempt, started_at, ended_at, node, cause, error) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 1, 1, 1798877438948, 1798877439038, 'node_342220e5f606', 'a cause', '{"code":"INTERNAL_ERROR","message":"internal error; the server''s log has the cause","details":{"retry_after":{"value":0,"unit":"second"}}}');
INSERT INTO forrst_dump.attempts (id, place, attempt, started_at, ended_at, node, cause, error) VALUES ('\x01a2d57363ff721c9daabaa097ac5d16', 1, 1, 1798877438977, 1798877439038, 'node_342220e5f606', 'a cause', '{"code":"INTERNAL_ERROR","message":"internal error; the server''s log has the cause","details":{"retry_after":{"value":0,"unit":"second"}}}');
INSERT INTO forrst_dump.buckets (function, throttle_key, full_us, open_at) VALUES ('formats.slow', -912365269850128320, 1830413438985000, 1830413438985);
INSERT INTO forrst_dump.call_keys (id, token, due_at, status, digest, request_id, finished_at, outcome) VALUES ('\x636f6d706c65746564e7edb5a8dbd663a741bb1b84f91cbfb4', 0, 17566877438901, 'completed', 'sha256:f3d604be59adc2c59275ffd10e4757f651183d0feafaf9147624a72ff1459a45', '"completed"', 1798877438901, '["then","nul \u0000, quote '', backslash \\, grüß 🌲"]');
INSERT INTO forrst_dump.call_keys (id, token, due_at, status, digest, request_id, finished_at, outcome) VALUES ('\x6661696c6564e7edb5a8dbd663a741bb1b84f91cbfb4', 0, 17566877438904, 'failed', 'sha256:14f7f21a2654def897aaec6b42db63407bb5188329a2dc69409bf4c1ff4d46be', '"failed"', 1798877438904, '[{"code":"NO_INK","message":"nul \u0000, quote '', backslash \\, grüß 🌲","details":{"colour":"green"}}]');
INSERT INTO forrst_dump.call_keys (id, token, due_at, status, digest, request_id, finished_at, outcome) VALUES ('\x72756e6e696e67e7edb5a8dbd663a741bb1b84f91cbfb4', 8013228487977747799, 18512957438905, 'processing', 'sha256:c0552c64445d8eb3aef814190b752be7a9e213151443c9d3c1f10e90ecbec04f', '"running"', NULL, NULL);
INSERT INTO forrst_dump.chunks (file, place, content) VALUES (2554349837524515604, 0, '\x6e756c20002c2071756f746520272c206261636b736c617368205c2c206772c3bcc39f20f09f8cb2');
INSERT INTO forrst_dump.chunks (file, place, content) VALUES (878139543229754939, 0, '\x6e756c20002c2071756f746520272c206261636b736c617368205c2c206772c3bcc39f20f09f8cb2');
INSERT INTO forrst_dump.files (file, writer, token, due_at) VALUES (2554349837524515604, '\x01a2d57363ff721c9daabaa097ac5d16', -1, NULL);
INSERT INTO forrst_dump.files (file, writer, token, due_at) VALUES (878139543229754939, '\x01a2d57363e37fa59580007f1aa298f4', -1, NULL);
INSERT INTO forrst_dump.gates (function, gate, lane, is_throttle, due_at) VALUES ('formats.work', -6308777624879035514, 'formats.work@1.0.0', 0, 0);
INSERT INTO forrst_dump.gates (function, gate, lane, is_throttle, due_at) VALUES ('formats.slow', -912365269850128320, 'formats.slow@1.0.0', 1, 1798878038985);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', -5803540911564909019, 14);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', -6933024875164154731, 14);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57363ff721c9daabaa097ac5d16', -6769676799196641569, 15);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57363ff721c9daabaa097ac5d16', -6933024875164154731, 15);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d573640576b0a4e7b6809afc95a3', 6693362713359852532, 16);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d573640576b0a4e7b6809afc95a3', -6933024875164154731, 16);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57364087e2297bc58d2d8fd5447', 584930583905586687, 17);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57364087e2297bc58d2d8fd5447', -6933024875164154731, 17);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d573644f75b7b09f87e0765c8dc2', -6769676799196641569, 19);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d573644f75b7b09f87e0765c8dc2', -6933024875164154731, 19);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d5736457730e96cc01e3b794b7c1', -6769676799196641569, 20);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d5736457730e96cc01e3b794b7c1', -6933024875164154731, 20);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57364587f019a9d9bcf7e08e66e', -5803540911564909019, 21);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57364587f019a9d9bcf7e08e66e', -6933024875164154731, 21);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d573645d7ecfb1c5e576235a5616', -5803540911564909019, 22);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d573645d7ecfb1c5e576235a5616', -6933024875164154731, 22);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57364827a9f9507f20dafba3178', -5803540911564909019, 23);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57364827a9f9507f20dafba3178', -6933024875164154731, 23);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d573648271ae8e48728d58dd5566', -5803540911564909019, 24);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d573648271ae8e48728d58dd5566', -6933024875164154731, 24);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57364827fcf98f5fcbfa3015ae8', -5803540911564909019, 25);
INSERT INTO forrst_dump.labels (id, term, seq) VALUES ('\x01a2d57364827fcf98f5fcbfa3015ae8', -6933024875164154731, 25);
INSERT INTO forrst_dump.large_arguments (operation, body) VALUES ('\x01a2d57363a27332870f6d2a2904f255', '{"group":null,"name":"large","text":"nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲"}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2d57362037c15ab61fef561a8fd87', 1, 0, '{"seq":1,"at":"2027-01-02T08:10:38.502Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2d57362387a62a5aad38cde73d8cb', 1, 0, '{"seq":1,"at":"2027-01-02T08:10:38.526Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2d57362477b41914e95f78c21ac19', 1, 0, '{"seq":1,"at":"2027-01-02T08:10:38.54Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2d57362567e48865cd8015c5dcf3e', 1, 0, '{"seq":1,"at":"2027-01-02T08:10:38.557Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2d573626873acadad7babd77da7b6', 1, 0, '{"seq":1,"at":"2027-01-02T08:10:38.575Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2d573628f799fa54927861d23103c', 1, 0, '{"seq":1,"at":"2027-01-02T08:10:38.613Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2d57362a37c97871f0e4332faeb86', 1, 0, '{"seq":1,"at":"2027-01-02T08:10:38.634Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2d57362fe77e78dd0e2cf25e76e99', 1, 0, '{"seq":1,"at":"2027-01-02T08:10:38.727Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.messages (id, seq, kind, body, sent_at, tenant, sender) VALUES ('\x01a2d57362fe77e78dd0e2cf25e76e99', 2, 'late', '{"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', 1798877438731, '', '');
INSERT INTO forrst_dump.messages (id, seq, kind, body, sent_at, tenant, sender) VALUES ('\x01a2d5736399743b8b85c9e7b4f001a4', 1, 'early', '{"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', 1798877438877, '', '');
INSERT INTO forrst_dump.messages (id, seq, kind, body, sent_at, tenant, sender) VALUES ('\x01a2d5736399743b8b85c9e7b4f001a4', 2, 'late', '{"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', 1798877438880, '', '');
INSERT INTO forrst_dump.meta (format, oldest_format, oldest_release) VALUES (2, 2, '0.2.0');
INSERT INTO forrst_dump.nodes (token, started_at, seen_at, due_at, running, profile) VALUES (7252321396798997138, 1798877438463, 1798877438478, 1798877453478, 0, '{"name":"node_62829f71187c","version":"0.0.0","release":"0.2.0","workers":2,"functions":[["formats.work","1.0.0"]],"schedules":[]}');
INSERT INTO forrst_dump.notes (seq, at, body) VALUES (32, 1798877438985, '[["acme","ann","formats.slow",[-1,1,0,0,0],[1,3,3,0,0,0]],["acme","ann","formats.part",[1,0,0,0,0],[0,0,0,0,0,0]]]');
INSERT INTO forrst_dump.notes (seq, at, body) VALUES (33, 1798877439004, '[["acme","ann","formats.slow",[0,-1,1,0,0],[0,0,0,1,0,0]]]');
INSERT INTO forrst_dump.notes (seq, at, body) VALUES (34, 1798877439068, '[["acme","ann","formats.flow",[0,-1,0,1,0],[0,0,0,0,1,0]]]');
INSERT INTO forrst_dump.notes (seq, at, body) VALUES (35, 1798877439072, '[["acme","ann","formats.part",[1,0,0,0,0],[0,0,0,0,0,0]]]');
INSERT INTO forrst_dump.notes (seq, at, body) VALUES (36, 1798877439087, '[["acme","ann","formats.part",[-1,1,0,0,0],[1,15,15,0,0,0]]]');
INSERT INTO forrst_dump.notes (seq, at, body) VALUES (37, 1798877439112, '[["acme","ann","formats.part",[3,0,0,0,0],[0,0,0,0,0,0]]]');
INSERT INTO forrst_dump.notes (seq, at, body) VALUES (38, 1798877439115, '[["acme","ann","formats.part",[-1,1,0,0,0],[1,3,3,0,0,0]]]');
INSERT INTO forrst_dump.notes (seq, at, body) VALUES (39, 1798877439120, '[["acme","ann","formats.part",[0,-1,1,0,0],[0,0,0,1,0,0]]]');
INSERT INTO forrst_dump.notes (seq, at, body) VALUES (40, 1798877439138, '[["acme","ann","formats.part",[-1,1,0,0,0],[1,12,12,0,0,0]]]');
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (1, '\x01a2d57362037c15ab61fef561a8fd87', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'completed', 'done', 17566877438515, 0, 2, 5931009001419903119, 1, 0, 3, 0, 1, 0, 15768000000000, 6, 1855, 1, 1, 153, 0, 0, 1798877438486, 1798877438491, 1798877438515, 17566877438515, '\x636f6d706c65746564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2027-01-02T08:10:38.512Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"completed","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"2c216e7fe63fc22f","parent_span_id":"span-1"}}', '{"group":null,"name":"completed","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', '{"letters":[null,null],"origin":["completed",["acme","ann",false],"north","trace-1"],"steps":["then","then"],"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, NULL, 1798877438491, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'node_62829f71187c', NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (2, '\x01a2d57362387a62a5aad38cde73d8cb', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'failed', 'done', 17566877438531, 0, 2, 3251609699672050959, 1, 0, 3, 0, 1, 0, 15768000000000, 6, 1864, 1, 1, 153, 0, 0, 1798877438520, 1798877438522, 1798877438531, 17566877438531, '\x6661696c6564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2027-01-02T08:10:38.531Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"failed","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"f09ce1c8824055e9","parent_span_id":"span-1"}}', '{"group":null,"name":"failed","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', '[{"code":"NO_INK","message":"nul \u0000, quote '', backslash \\, grüß 🌲","details":{"colour":"green"}}]', 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, NULL, 1798877438522, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'NO_INK', 'node_62829f71187c', NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (3, '\x01a2d57362477b41914e95f78c21ac19', 'globex', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'completed', 'done', 17566877438546, 0, 2, -9055783460215444188, 1, 0, 3, 0, 1, 0, 15768000000000, 6, 1875, 1, 1, 152, 0, 0, 1798877438535, 1798877438537, 1798877438546, 17566877438546, '\x666f726569676e0b90430ce30365ecab0a9bfc6116ead0', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2027-01-02T08:10:38.543Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"foreign","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"0da0c8e4b7e9e9cb","parent_span_id":"span-1"}}', '{"group":null,"name":"foreign","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', '{"letters":[null,null],"origin":["foreign",["globex","ann",false],"north","trace-1"],"steps":["then","then"],"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, NULL, 1798877438537, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'node_62829f71187c', NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (4, '\x01a2d57362567e48865cd8015c5dcf3e', '', '', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'completed', 'done', 17566877438564, 0, 2, -5877676152867653589, 1, 0, 3, 0, 1, 0, 15768000000000, 10, 1892, 1, 1, 153, 0, 0, 1798877438551, 1798877438554, 1798877438564, 17566877438564, '\x64656c69766572656442d083c805c47f11e9822bd6d8bac3ac', 15768000000000, 'delivered', 1, NULL, '{"progress":0.5,"at":"2027-01-02T08:10:38.562Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"delivered","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"4f6a2e7fbc5ba9e8","parent_span_id":"span-1"},"callback_url":"http://127.0.0.1:45267/delivered"}', '{"group":null,"name":"delivered","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', '{"letters":[null,null],"origin":["delivered",null,"north","trace-1"],"steps":["then","then"],"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, NULL, 1798877438554, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'node_62829f71187c', NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (5, '\x01a2d573626873acadad7babd77da7b6', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'completed', 'done', 17566877438587, 0, 2, 7706361962213314582, 1, 0, 3, 0, 1, 0, 15768000000000, 8, 1904, 1, 1, 153, 0, 0, 1798877438569, 1798877438572, 1798877438587, 17566877438587, '\x756e64656c697665726564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, 'pending', 1, 1798877440220, '{"progress":0.5,"at":"2027-01-02T08:10:38.579Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"undelivered","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"91a758f333cf4015","parent_span_id":"span-1"},"callback_url":"http://127.0.0.1:45267/undelivered"}', '{"group":null,"name":"undelivered","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', '{"letters":[null,null],"origin":["undelivered",["acme","ann",false],"north","trace-1"],"steps":["then","then"],"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, NULL, 1798877438572, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'node_62829f71187c', NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (18, '\x01a2d573640a7263877396827dcfe5b6', 'acme', 'ann', 'formats.part', '1.0.0', 'formats.part@1.0.0', 'pending', 'delayed', 4920941438986, 0, 2, NULL, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 2046, 0, 0, 0, 0, 0, 1798877438985, NULL, NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"local_4f1ad69c5ee7bcef"}', '{}', NULL, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, 4920941438986, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (16, '\x01a2d573640576b0a4e7b6809afc95a3', 'acme', 'ann', 'formats.slow', '1.0.0', 'formats.slow@1.0.0', 'completed', 'done', 17566877439004, 0, 2, NULL, 1, 0, 3, 0, 1, 0, 15768000000000, 3, 2054, 0, 0, 0, 0, 0, 1798877438982, 1798877438985, 1798877439004, 17566877439004, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"local_3fff704416a36498"}', '{"name":"spent"}', '"then"', 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, NULL, 1798877438985, -912365269850128320, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'node_342220e5f606', NULL, NULL, NULL, NULL, '{"name":"spent","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (6, '\x01a2d573628f799fa54927861d23103c', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'processing', 'delayed', 17566877438619, 0, 2, -739168586199703178, 1, 1, 3, 0, 1, 0, 15768000000000, 8, 1924, 1, 1, 153, 0, 0, 1798877438607, 1798877438609, NULL, NULL, '\x64656c61796564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2027-01-02T08:10:38.618Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', '{"code":"NO_INK","message":"nul \u0000, quote '', backslash \\, grüß 🌲","details":{"colour":"green","retry_after":{"value":15768000000,"unit":"second"}}}', '{"request_id":"delayed","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"7d6844e6bf8c4aae","parent_span_id":"span-1"}}', '{"group":null,"name":"delayed","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, 1798877438619, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (10, '\x01a2d5736399743b8b85c9e7b4f001a4', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'pending', 'ready', NULL, 0, 3, 4053331005022052017, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 2005, 0, 0, 0, 2, 0, 1798877438874, NULL, NULL, NULL, '\x7265616479c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, 'pending', 0, NULL, NULL, '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"ready","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"00bc5028c2e1e402","parent_span_id":"span-1"},"callback_url":"http://127.0.0.1:45267/ready"}', '{"group":null,"name":"ready","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (11, '\x01a2d57363a27332870f6d2a2904f255', 'acme', 'root', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'pending', 'ready', NULL, 0, 1, 513408884794669292, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 2008, 0, 0, 0, 0, 0, 1798877438883, NULL, NULL, NULL, '\x6c617267654dd592ed71b28f3178ce3e6b8c80f7a5', 15768000000000, NULL, 0, NULL, NULL, '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"large","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"9d8cff01534b3bfc","parent_span_id":"span-1"},"admin":true}', NULL, NULL, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (9, '\x01a2d57363757f109a9fc95694f0d73b', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'pending', 'parked', NULL, 0, 2, -6308777624879035514, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 1985, 0, 0, 0, 0, 0, 1798877438839, NULL, NULL, NULL, '\x7061726b6564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, NULL, '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"parked","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"0b630a4aca167625","parent_span_id":"span-1"}}', '{"group":"running","name":"parked","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, NULL, NULL, NULL, -6308777624879035514, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (12, '\x01a2d57363a87220bfe1743383f7abf0', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'cancelled', 'done', 17566877438891, 0, 2, 3759071973936605198, 1, 0, 3, 0, 1, 0, 15768000000000, 2, 2012, 0, 0, 0, 0, 0, 1798877438888, NULL, 1798877438891, 17566877438891, '\x63616e63656c6c6564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, NULL, '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"cancelled","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"8ddb578f8e58e339","parent_span_id":"span-1"}}', '{"group":null,"name":"cancelled","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (13, '\x01a2d57363ae7db8a6ca5e103b16a4da', 'acme', 'ann', 'formats.work', '2.0.0', 'formats.work@2.0.0', 'pending', 'unchecked', NULL, 0, 4, NULL, 1, 0, 1, 0, 1, 0, 86400000, 1, 2015, 0, 0, 0, 0, 0, 1798877438894, NULL, NULL, NULL, '\x756e636865636b6564dd092a949ccd2d0363ca4654233325b4', 86400000, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"sql_01a2d57363ae7db8a6ca5e103b16a4da","given":"340ab41d1937800528a8032ccf21f6469d5b423f60d64c1b0b5f71e10a99b30c"}', '{"name": "unchecked"}', NULL, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (7, '\x01a2d57362a37c97871f0e4332faeb86', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'cancelled', 'stopping', 18512957438630, 7649958198301235403, 2, 8129458938931993882, 1, 0, 3, 0, 1, 0, 15768000000000, 8, 1953, 1, 1, 153, 0, 0, 1798877438628, 1798877438630, 1798877438715, 17566877438715, '\x73746f7070696e67c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2027-01-02T08:10:38.637Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"stopping","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"c8790e605e40cbaa","parent_span_id":"span-1"}}', '{"group":null,"name":"stopping","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, NULL, 1798877438630, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'node_62829f71187c', NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (8, '\x01a2d57362fe77e78dd0e2cf25e76e99', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'processing', 'running', 18512957438722, 3569769509060577416, 2, -6308777624879035514, 1, 0, 3, 0, 1, 0, 15768000000000, 6, 1977, 1, 1, 153, 2, 1, 1798877438720, 1798877438722, NULL, NULL, '\x72756e6e696e67c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2027-01-02T08:10:38.736Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"running","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"38b069964022aaa8","parent_span_id":"span-1"}}', '{"group":null,"name":"running","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 0, 0, 0, NULL, 1798877438722, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'node_62829f71187c', NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (17, '\x01a2d57364087e2297bc58d2d8fd5447', 'acme', 'ann', 'formats.slow', '1.0.0', 'formats.slow@1.0.0', 'pending', 'parked', NULL, 0, 2, NULL, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 2045, 0, 0, 0, 0, 0, 1798877438984, NULL, NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"local_a0c76062a03cc3b5"}', '{"name":"throttled"}', NULL, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, NULL, NULL, -912365269850128320, -912365269850128320, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"name":"throttled","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (19, '\x01a2d573644f75b7b09f87e0765c8dc2', 'acme', 'ann', 'formats.part', '1.0.0', 'formats.part@1.0.0', 'pending', 'held', NULL, 0, 2, NULL, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 2080, 0, 0, 0, 0, 0, 1798877439056, NULL, NULL, 0, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"local_963ef390754af7b7","lineage":{"root":null,"parent":"op_01a2d57363ff721c9daabaa097ac5d16","depth":1}}', '{}', NULL, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 50331648, -3278386379259936133, '\x01a2d57363ff721c9daabaa097ac5d16', NULL, NULL, NULL, NULL, NULL, 'undo', NULL, NULL, '{"name":"undoing","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (21, '\x01a2d57364587f019a9d9bcf7e08e66e', 'acme', 'ann', 'formats.part', '1.0.0', 'formats.part@1.0.0', 'pending', 'held', NULL, 0, 2, NULL, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 2085, 0, 0, 0, 0, 0, 1798877439067, NULL, NULL, 0, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"local_19df946af5731c34","lineage":{"root":null,"parent":"op_01a2d57363e37fa59580007f1aa298f4","depth":1}}', '{}', NULL, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 50331648, -3278386379259936133, '\x01a2d57363e37fa59580007f1aa298f4', NULL, NULL, NULL, NULL, NULL, 'undo', NULL, NULL, '{"name":"waiting","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (22, '\x01a2d573645d7ecfb1c5e576235a5616', 'acme', 'ann', 'formats.part', '1.0.0', 'formats.part@1.0.0', 'pending', 'held', NULL, 0, 2, NULL, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 2088, 0, 0, 0, 0, 0, 1798877439071, NULL, NULL, 0, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"local_19df946af5731c34","lineage":{"root":null,"parent":"op_01a2d57363e37fa59580007f1aa298f4","depth":1}}', '{"holds":true}', NULL, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 67108864, -5126903769630129403, '\x01a2d57363e37fa59580007f1aa298f4', NULL, NULL, NULL, NULL, NULL, 'undo', NULL, NULL, '{"name":"waiting","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (20, '\x01a2d5736457730e96cc01e3b794b7c1', 'acme', 'ann', 'formats.part', '1.0.0', 'formats.part@1.0.0', 'processing', 'waiting', 13569465600000, 0, 2, NULL, 1, 0, 3, 0, 1, 0, 15768000000000, 4, 2112, 1, 0, 0, 0, 0, 1798877439064, 1798877439087, NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"local_963ef390754af7b7","lineage":{"root":null,"parent":"op_01a2d57363ff721c9daabaa097ac5d16","depth":1}}', '{"holds":true}', NULL, 0, 0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 0, NULL, 1798877439087, NULL, NULL, NULL, NULL, 1798877439105, NULL, NULL, 67108864, -5126903769630129403, '\x01a2d57363ff721c9daabaa097ac5d16', NULL, NULL, NULL, 'node_342220e5f606', 'sleep', 'undo', '{"for":"sleep","step":"hold","until":"2400-01-01T00:00:00Z"}', NULL, '{"name":"undoing","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (25, '\x01a2d57364827fcf98f5fcbfa3015ae8', 'acme', 'ann', 'formats.part', '1.0.0', 'formats.part@1.0.0', 'pending', 'held', NULL, 0, 2, NULL, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 2117, 0, 0, 0, 0, 0, 1798877439112, NULL, NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"local_19df946af5731c34","lineage":{"root":"op_01a2d57363e37fa59580007f1aa298f4","parent":"op_01a2d57363e37fa59580007f1aa298f4","depth":1}}', '{}', NULL, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 134217730, -3278386379259936133, '\x01a2d57363e37fa59580007f1aa298f4', NULL, NULL, NULL, NULL, NULL, 'child', NULL, NULL, '{"name":"waiting","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (23, '\x01a2d57364827a9f9507f20dafba3178', 'acme', 'ann', 'formats.part', '1.0.0', 'formats.part@1.0.0', 'completed', 'done', 17566877439120, 0, 2, NULL, 1, 0, 3, 0, 1, 0, 15768000000000, 3, 2121, 0, 0, 0, 0, 0, 1798877439112, 1798877439115, 1798877439120, 17566877439120, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"local_19df946af5731c34","lineage":{"root":"op_01a2d57363e37fa59580007f1aa298f4","parent":"op_01a2d57363e37fa59580007f1aa298f4","depth":1}}', '{}', '"then"', 0, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, NULL, 1798877439115, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 134217728, -3278386379259936133, '\x01a2d57363e37fa59580007f1aa298f4', NULL, NULL, NULL, 'node_342220e5f606', NULL, 'child', NULL, NULL, '{"name":"waiting","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (24, '\x01a2d573648271ae8e48728d58dd5566', 'acme', 'ann', 'formats.part', '1.0.0', 'formats.part@1.0.0', 'processing', 'waiting', 13569465600000, 0, 2, NULL, 1, 0, 3, 0, 1, 0, 15768000000000, 4, 2137, 1, 0, 0, 0, 0, 1798877439112, 1798877439138, NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"local_19df946af5731c34","lineage":{"root":"op_01a2d57363e37fa59580007f1aa298f4","parent":"op_01a2d57363e37fa59580007f1aa298f4","depth":1}}', '{"holds":true}', NULL, 0, 0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 0, NULL, 1798877439138, NULL, NULL, NULL, NULL, 1798877439144, NULL, NULL, 134217729, -5126903769630129403, '\x01a2d57363e37fa59580007f1aa298f4', NULL, NULL, NULL, 'node_342220e5f606', 'sleep', 'child', '{"for":"sleep","step":"hold","until":"2400-01-01T00:00:00Z"}', NULL, '{"name":"waiting","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (15, '\x01a2d57363ff721c9daabaa097ac5d16', 'acme', 'ann', 'formats.flow', '1.0.0', 'formats.flow@1.0.0', 'failed', 'settling', NULL, 0, 2, NULL, 2, 1, 3, 0, 1, 0, 15768000000000, 13, 2086, 1, 0, 0, 0, 0, 1798877438977, 1798877438977, 1798877439068, NULL, NULL, NULL, NULL, 0, NULL, '{"cause":[1,"a cause"]}', NULL, '{"code":"INTERNAL_ERROR","message":"internal error; the server''s log has the cause","details":{"retry_after":{"value":0,"unit":"second"}}}', '{"request_id":"local_963ef390754af7b7"}', '{"name":"undoing"}', '[{"code":"NO_INK","message":"\"then\""}]', 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 1, 0, 1, NULL, 1798877439038, NULL, NULL, NULL, NULL, 1798877439038, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'NO_INK', 'node_342220e5f606', NULL, NULL, NULL, '{"total":0,"completed":0,"failed":0,"cancelled":0,"open":1,"undo":{"status":"processing","operation_ids":["op_01a2d5736457730e96cc01e3b794b7c1"]}}', '{"name":"undoing","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.ops (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome, turn, keeps_key, guards_key, suspended, first_run, news, losses, first_place, nested, unreleased, undos, descendants, has_artifacts, failed_keep_ms, attempt_at, throttle_key, gate, queue_ms, run_at, ready_at, abandon_at, follow_up, slot, digest, parent, retry_of, retried_as, error_code, node, wait_for, tie, waiting, family, labels, mask) VALUES (14, '\x01a2d57363e37fa59580007f1aa298f4', 'acme', 'ann', 'formats.flow', '1.0.0', 'formats.flow@1.0.0', 'processing', 'waiting', NULL, 0, 2, NULL, 2, 1, 3, 0, 1, 0, 15768000000000, 21, 2124, 1, 0, 0, 1, 0, 1798877438948, 1798877438948, NULL, NULL, NULL, NULL, NULL, 0, NULL, '{"cause":[1,"a cause"]}', NULL, '{"code":"INTERNAL_ERROR","message":"internal error; the server''s log has the cause","details":{"retry_after":{"value":0,"unit":"second"}}}', '{"request_id":"local_19df946af5731c34"}', '{"name":"waiting"}', NULL, 0, 0, 0, 1, 0, 1, 0, 1, 0, 0, 2, 3, 1, NULL, 1798877439038, NULL, NULL, NULL, NULL, 1798877439119, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'node_342220e5f606', 'message', NULL, '{"for":"message","step":"late"}', '{"total":3,"completed":1,"failed":0,"cancelled":0,"open":2,"progress":0.25}', '{"name":"waiting","odd":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.pauses (function, paused_at) VALUES ('formats.flow', 1798877439154);
INSERT INTO forrst_dump.results (id, slot, child, digest, status, outcome) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 134217728, '\x01a2d57364827a9f9507f20dafba3178', -3278386379259936133, 'completed', '"then"');
INSERT INTO forrst_dump.schedules (name, function, version, declared_at, paused, edition, anchor, next_at, ticked_at, tenant, owner, last_operation, error, definition) VALUES ('leap', 'formats.part', '1.0.0', 1798877438943, 1, 2, 1798877438943, NULL, 0, '', '', NULL, NULL, '{"name":"leap","function":"formats.part","version":"1.0.0","arguments":{},"cron":"0 0 29 2 *","missed":"latest","overlap":"skip"}');
INSERT INTO forrst_dump.shares (secret, id, may_cancel, ends_at) VALUES ('\x659fe3993ec6e5870a8690c3ad3001640255ba4afe219859539e777253704cd0', '\x01a2d57363e37fa59580007f1aa298f4', 0, 1799192799148);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362037c15ab61fef561a8fd87', 'first', 0, 'Begin', 'completed', 1, '"then"', 'work', 0, 1798877438503, 1798877438503, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362037c15ab61fef561a8fd87', 'read_mail', 1, 'Read mail', 'completed', 1, 'null', 'work', 0, 1798877438512, 1798877438512, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362037c15ab61fef561a8fd87', 'last', 2, 'End', 'completed', 1, '["then",null]', 'work', 0, 1798877438512, 1798877438513, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362387a62a5aad38cde73d8cb', 'first', 0, 'Begin', 'completed', 1, '"then"', 'work', 0, 1798877438526, 1798877438526, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362387a62a5aad38cde73d8cb', 'read_mail', 1, 'Read mail', 'completed', 1, 'null', 'work', 0, 1798877438528, 1798877438528, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362387a62a5aad38cde73d8cb', 'last', 2, 'End', 'failed', 1, NULL, 'work', 0, 1798877438531, 1798877438531, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362477b41914e95f78c21ac19', 'first', 0, 'Begin', 'completed', 1, '"then"', 'work', 0, 1798877438540, 1798877438540, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362477b41914e95f78c21ac19', 'read_mail', 1, 'Read mail', 'completed', 1, 'null', 'work', 0, 1798877438542, 1798877438542, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362477b41914e95f78c21ac19', 'last', 2, 'End', 'completed', 1, '["then",null]', 'work', 0, 1798877438543, 1798877438543, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362567e48865cd8015c5dcf3e', 'first', 0, 'Begin', 'completed', 1, '"then"', 'work', 0, 1798877438557, 1798877438557, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362567e48865cd8015c5dcf3e', 'read_mail', 1, 'Read mail', 'completed', 1, 'null', 'work', 0, 1798877438560, 1798877438560, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362567e48865cd8015c5dcf3e', 'last', 2, 'End', 'completed', 1, '["then",null]', 'work', 0, 1798877438562, 1798877438562, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d573626873acadad7babd77da7b6', 'first', 0, 'Begin', 'completed', 1, '"then"', 'work', 0, 1798877438575, 1798877438575, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d573626873acadad7babd77da7b6', 'read_mail', 1, 'Read mail', 'completed', 1, 'null', 'work', 0, 1798877438578, 1798877438578, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d573626873acadad7babd77da7b6', 'last', 2, 'End', 'completed', 1, '["then",null]', 'work', 0, 1798877438579, 1798877438579, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d573628f799fa54927861d23103c', 'first', 0, 'Begin', 'completed', 1, '"then"', 'work', 0, 1798877438613, 1798877438613, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d573628f799fa54927861d23103c', 'read_mail', 1, 'Read mail', 'completed', 1, 'null', 'work', 0, 1798877438616, 1798877438617, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d573628f799fa54927861d23103c', 'last', 2, 'End', 'failed', 1, NULL, 'work', 0, 1798877438618, 1798877438618, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362a37c97871f0e4332faeb86', 'first', 0, 'Begin', 'completed', 1, '"then"', 'work', 0, 1798877438634, 1798877438634, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362a37c97871f0e4332faeb86', 'read_mail', 1, 'Read mail', 'completed', 1, 'null', 'work', 0, 1798877438636, 1798877438636, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362a37c97871f0e4332faeb86', 'last', 2, 'End', 'processing', 1, NULL, 'work', 0, 1798877438637, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362fe77e78dd0e2cf25e76e99', 'first', 0, 'Begin', 'completed', 1, '"then"', 'work', 0, 1798877438727, 1798877438727, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362fe77e78dd0e2cf25e76e99', 'read_mail', 1, 'Read mail', 'completed', 1, '[1,"early",{"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}]', 'work', 0, 1798877438731, 1798877438732, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57362fe77e78dd0e2cf25e76e99', 'last', 2, 'End', 'processing', 1, NULL, 'work', 0, 1798877438736, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', '', 1, '', 'completed', 1, '{"is_again":true,"name":"waiting"}', 'restart', 0, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363ff721c9daabaa097ac5d16', '', 1, '', 'completed', 1, '{"is_again":true,"name":"undoing"}', 'restart', 0, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 'tried', 2, 'Tried', 'failed', 1, '{"code":"NO_INK","message":"\"then\""}', 'tried', 1, 1798877439004, 1798877439004, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363ff721c9daabaa097ac5d16', 'tried', 2, 'Tried', 'failed', 1, '{"code":"NO_INK","message":"\"then\""}', 'tried', 1, 1798877439005, 1798877439005, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363ff721c9daabaa097ac5d16', 'first', 3, 'First', 'completed', 2, NULL, 'undo', 0, 1798877439056, 1798877439056, NULL, NULL, NULL, '{"total":1,"written":1,"active":0,"ended":0,"completed":0}');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363ff721c9daabaa097ac5d16', 'second', 4, 'Second', 'completed', 2, NULL, 'undo', 0, 1798877439064, 1798877439064, NULL, NULL, NULL, '{"total":1,"written":1,"active":0,"ended":0,"completed":0}');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 'first', 3, 'First', 'completed', 2, NULL, 'undo', 0, 1798877439067, 1798877439067, NULL, NULL, NULL, '{"total":1,"written":1,"active":0,"ended":0,"completed":0}');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 'second', 4, 'Second', 'completed', 2, NULL, 'undo', 0, 1798877439071, 1798877439071, NULL, NULL, NULL, '{"total":1,"written":1,"active":0,"ended":0,"completed":0}');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 'early', 6, 'Early', 'completed', 2, '{"type":"note","body":"nul \u0000, quote '', backslash \\, grüß 🌲","sender":"ann","tenant":"acme"}', 'message', 0, 1798877439077, 1798877439088, NULL, 'note', '5.0/', NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d5736457730e96cc01e3b794b7c1', 'hold', 0, 'Hold', 'processing', 1, NULL, 'sleep', 0, 1798877439094, NULL, 13569465600000, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 'rival', 7, 'Rival', 'cancelled', 2, NULL, 'message', 0, 1798877439082, 1798877439098, NULL, 'note', '5.1/', NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 'race', 5, 'Race', 'completed', 2, '0', 'race', 0, 1798877439074, 1798877439098, NULL, NULL, NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 'late', 9, 'Late', 'processing', 2, NULL, 'message', 0, 1798877439106, NULL, NULL, 'note', NULL, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d57363e37fa59580007f1aa298f4', 'parts', 8, 'Parts', 'processing', 2, NULL, 'children', 0, 1798877439112, NULL, NULL, NULL, NULL, '{"total":3,"written":3,"active":1,"ended":1,"completed":1,"window":1,"progress":{"start":0.0,"end":0.75}}');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output, kind, failures, started_at, completed_at, until_at, topic, branch, brood) VALUES ('\x01a2d573648271ae8e48728d58dd5566', 'hold', 0, 'Hold', 'processing', 1, NULL, 'sleep', 0, 1798877439141, NULL, 13569465600000, NULL, NULL, NULL);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('', 'formats.work', 'processing', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('', 'formats.work', 'completed', 4);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('', 'formats.work', 'failed', 1);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('	', 'formats.work', 'completed', 1);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('		', 'formats.work', 'completed', 1);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	', 'formats.work', 'processing', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	', 'formats.work', 'completed', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	', 'formats.work', 'failed', 1);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	ann	', 'formats.work', 'processing', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	ann	', 'formats.work', 'completed', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	ann	', 'formats.work', 'failed', 1);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('globex	', 'formats.work', 'completed', 1);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('globex	ann	', 'formats.work', 'completed', 1);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('', 'formats.flow', 'processing', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('', 'formats.slow', 'pending', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('', 'formats.work', 'pending', 3);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('', 'formats.work', 'cancelled', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	', 'formats.flow', 'processing', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	', 'formats.slow', 'pending', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	', 'formats.work', 'pending', 3);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	', 'formats.work', 'cancelled', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	ann	', 'formats.flow', 'processing', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	ann	', 'formats.slow', 'pending', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	ann	', 'formats.work', 'pending', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	ann	', 'formats.work', 'cancelled', 2);
INSERT INTO forrst_dump.totals (audience, function, status, amount) VALUES ('acme	root	', 'formats.work', 'pending', 1);
SELECT pg_catalog.setval('forrst_dump.notes_seq_seq', 40, true);
SELECT pg_catalog.setval('forrst_dump.operations_seq_seq', 25, true);
ALTER TABLE ONLY forrst_dump.activity
    ADD CONSTRAINT activity_pkey PRIMARY KEY (audience, span, at);
ALTER TABLE ONLY forrst_dump.artifacts
    ADD CONSTRAINT artifacts_pkey PRIMARY KEY (id, name);
ALTER TABLE ONLY forrst_dump.attempts
    ADD CONSTRAINT attempts_pkey PRIMARY KEY (id, place);
ALTER TABLE ONLY forrst_dump.buckets
    ADD CONSTRAINT buckets_pkey PRIMARY KEY (function, throttle_key);
ALTER TABLE ONLY forrst_dump.chunks
    ADD CONSTRAINT chunks_pkey PRIMARY KEY (file, place);
ALTER TABLE ONLY forrst_dump.counters
    ADD CONSTRAINT counters_pkey PRIMARY KEY (counter);
ALTER TABLE ONLY forrst_dump.files
    ADD CONSTRAINT files_pkey PRIMARY KEY (file);
ALTER TABLE ONLY forrst_dump.gates
    ADD CONSTRAINT gates_pkey PRIMARY KEY (function, gate, lane);
ALTER TABLE ONLY forrst_dump.holds
    ADD CONSTRAINT holds_pkey PRIMARY KEY (hold);
ALTER TABLE ONLY forrst_dump.call_keys
    ADD CONSTRAINT inline_keys_pkey PRIMARY KEY (id);
ALTER TABLE ONLY forrst_dump.labels
    ADD CONSTRAINT labels_pkey PRIMARY KEY (id, term);
ALTER TABLE ONLY forrst_dump.large_arguments
    ADD CONSTRAINT large_arguments_pkey PRIMARY KEY (operation);
ALTER TABLE ONLY forrst_dump.logs
    ADD CONSTRAINT logs_pkey PRIMARY KEY (id, seq);
ALTER TABLE ONLY forrst_dump.messages
    ADD CONSTRAINT messages_pkey PRIMARY KEY (id, seq);
ALTER TABLE ONLY forrst_dump.nodes
    ADD CONSTRAINT nodes_pkey PRIMARY KEY (token);
ALTER TABLE ONLY forrst_dump.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY forrst_dump.notices
    ADD CONSTRAINT notices_pkey PRIMARY KEY (notice);
ALTER TABLE ONLY forrst_dump.ops
    ADD CONSTRAINT operations_id_key UNIQUE (id);
ALTER TABLE ONLY forrst_dump.ops
    ADD CONSTRAINT ops_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY forrst_dump.pauses
    ADD CONSTRAINT pauses_pkey PRIMARY KEY (function);
ALTER TABLE ONLY forrst_dump.replays
    ADD CONSTRAINT replays_pkey PRIMARY KEY (operation);
ALTER TABLE ONLY forrst_dump.results
    ADD CONSTRAINT results_pkey PRIMARY KEY (id, slot);
ALTER TABLE ONLY forrst_dump.schedules
    ADD CONSTRAINT schedules_pkey PRIMARY KEY (name);
ALTER TABLE ONLY forrst_dump.shares
    ADD CONSTRAINT shares_pkey PRIMARY KEY (secret);
ALTER TABLE ONLY forrst_dump.spent
    ADD CONSTRAINT spent_pkey PRIMARY KEY (id, counter);
ALTER TABLE ONLY forrst_dump.steps
    ADD CONSTRAINT steps_pkey PRIMARY KEY (id, name);
ALTER TABLE ONLY forrst_dump.totals
    ADD CONSTRAINT totals_pkey PRIMARY KEY (audience, function, status);
ALTER TABLE ONLY forrst_dump.windows
    ADD CONSTRAINT windows_pkey PRIMARY KEY (function);
CREATE INDEX activity_by_age ON forrst_dump.activity USING btree (span, at);
CREATE INDEX buckets_by_time ON forrst_dump.buckets USING btree (function, full_us);
CREATE INDEX by_change ON forrst_dump.ops USING btree (changed_tx, seq);
CREATE INDEX by_due ON forrst_dump.ops USING btree (phase, due_at) WHERE (due_at IS NOT NULL);
CREATE INDEX by_error ON forrst_dump.ops USING btree (error_code, seq) WHERE (error_code IS NOT NULL);
CREATE INDEX by_file ON forrst_dump.artifacts USING btree (file);
CREATE INDEX by_function ON forrst_dump.ops USING btree (function, seq);
CREATE UNIQUE INDEX by_key ON forrst_dump.ops USING btree (idempotency_key) WHERE (idempotency_key IS NOT NULL);
CREATE INDEX by_owner ON forrst_dump.ops USING btree (owner, tenant, nested, status, seq);
CREATE INDEX by_parent ON forrst_dump.ops USING btree (parent, seq) WHERE (parent IS NOT NULL);
CREATE INDEX by_status ON forrst_dump.ops USING btree (nested, status, seq) WHERE (status <> 'completed'::text);
CREATE INDEX by_tenant ON forrst_dump.ops USING btree (tenant, nested, status, seq) WHERE (tenant <> ''::text);
CREATE INDEX by_term ON forrst_dump.labels USING btree (term, seq);
CREATE INDEX callbacks ON forrst_dump.ops USING btree (callback_due) WHERE (callback_due IS NOT NULL);
CREATE INDEX counters_by_end ON forrst_dump.counters USING btree (ends_at);
CREATE INDEX entered ON forrst_dump.ops USING btree (changed_tx) WHERE ((phase || ''::text) = 'ready'::text);
CREATE INDEX files_by_due ON forrst_dump.files USING btree (due_at) WHERE (due_at IS NOT NULL);
CREATE INDEX follow_ups ON forrst_dump.ops USING btree (follow_up) WHERE (follow_up IS NOT NULL);
CREATE INDEX gates_by_due ON forrst_dump.gates USING btree (lane, due_at);
CREATE INDEX holders ON forrst_dump.ops USING btree (function, concurrency_key) WHERE (keeps_key = 1);
CREATE INDEX holds_by_due ON forrst_dump.holds USING btree (due_at);
CREATE INDEX inline_keys_by_due ON forrst_dump.call_keys USING btree (due_at);
CREATE INDEX notices_by_due ON forrst_dump.notices USING btree (due_at) WHERE (due_at IS NOT NULL);
CREATE INDEX notices_by_operation ON forrst_dump.notices USING btree (operation);
CREATE INDEX parked ON forrst_dump.ops USING btree (lane, gate, priority, seq) WHERE (phase = 'parked'::text);
CREATE INDEX ready ON forrst_dump.ops USING btree (lane, priority, turn, seq) WHERE (phase = 'ready'::text);
CREATE INDEX resting ON forrst_dump.ops USING btree (lane, phase, wait_for) WHERE (phase = ANY (ARRAY['delayed'::text, 'waiting'::text]));
CREATE INDEX resumed ON forrst_dump.ops USING btree (lane, priority, seq) WHERE ((phase = 'ready'::text) AND (suspended = 1));
CREATE INDEX schedules_by_due ON forrst_dump.schedules USING btree (next_at) WHERE (next_at IS NOT NULL);
CREATE INDEX shares_by_id ON forrst_dump.shares USING btree (id);
CREATE INDEX unchecked ON forrst_dump.ops USING btree (lane, seq) WHERE (phase = 'unchecked'::text);
CREATE INDEX unsettled ON forrst_dump.ops USING btree (parent, status, phase, slot) WHERE ((parent IS NOT NULL) AND (phase <> 'done'::text));
CREATE TRIGGER remove_parts AFTER DELETE ON forrst_dump.ops REFERENCING OLD TABLE AS gone FOR EACH STATEMENT EXECUTE FUNCTION forrst_dump.remove_parts();
REVOKE ALL ON FUNCTION forrst_dump.enqueue(function text, version text, arguments text, caller text, key text, priority text, tenant text) FROM PUBLIC;
REVOKE ALL ON FUNCTION forrst_dump.enqueue_with(function text, version text, arguments text, caller text, key text, priority text, tenant text, run_at timestamp with time zone, labels jsonb) FROM PUBLIC;
