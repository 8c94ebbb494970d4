CREATE SCHEMA forrst_dump;
CREATE FUNCTION forrst_dump.enqueue(function text, version text, arguments text DEFAULT '{}'::text, caller text DEFAULT NULL::text, key text DEFAULT NULL::text, priority text DEFAULT 'normal'::text, tenant text DEFAULT NULL::text) RETURNS text
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $_$
#variable_conflict use_column
DECLARE
    day_ms    CONSTANT bigint := 86400000;
    number    CONSTANT text := '(0|[1-9][0-9]{0,17})';
    label     CONSTANT text := '(0|[1-9][0-9]*|[0-9]*[A-Za-z-][0-9A-Za-z-]*)';
    now_ms    CONSTANT bigint := (extract(epoch FROM clock_timestamp()) * 1000)::bigint;
    v_version text := enqueue.version;
    v_text    CONSTANT text := btrim(coalesce(enqueue.arguments, '{}'), E' \t\r\n');
    v_owner   CONSTANT text := coalesce(enqueue.caller, '');
    v_tenant  CONSTANT text := coalesce(enqueue.tenant, '');
    v_rank    CONSTANT int := array_position(
        ARRAY['critical', 'high', 'normal', 'low', 'bulk'], coalesce(enqueue.priority, 'normal')) - 1;
    v_id      bytea := uuid_send(gen_random_uuid());
    v_key     bytea;
    -- The end of the origin. A node names positional arguments, so a repeat is known by this digest.
    v_given   CONSTANT text := '"given":"' || encode(sha256(convert_to(v_text, 'UTF8')), 'hex') || '"}';
    holder    record;
    problem   text;
BEGIN
    v_version := v_version || CASE WHEN v_version ~ '^[0-9]+$' THEN '.0.0'
                                   WHEN v_version ~ '^[0-9]+[.][0-9]+$' THEN '.0' ELSE '' END;
    problem := CASE
        WHEN coalesce(enqueue.function, '') !~ '^[A-Za-z0-9._:/-]{1,255}$'
            THEN 'function: expected 1 to 255 letters, digits and any of . _ - : /'
        WHEN length(v_version) > 255 OR coalesce(v_version, '') !~ format(
                '^%1$s[.]%1$s[.]%1$s(-%2$s([.]%2$s)*)?([+][0-9A-Za-z-]+([.][0-9A-Za-z-]+)*)?$', number, label)
            THEN 'version: expected a semantic version such as 1.0.0'
        WHEN json_typeof(v_text::json) NOT IN ('object', 'array')
            THEN 'arguments: expected a JSON object'
        WHEN octet_length(v_owner) > 255 OR octet_length(v_tenant) > 255
                OR v_owner || v_tenant ~ E'[\\x01-\\x1f\\x7f]'
            THEN 'caller and tenant: expected at most 255 bytes without control characters'
        WHEN octet_length(enqueue.key) NOT BETWEEN 1 AND 255 THEN 'key: expected 1 to 255 bytes'
        WHEN v_rank IS NULL THEN 'priority: expected critical, high, normal, low or bulk'
    END;
    IF problem IS NOT NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = 'INVALID_ARGUMENTS: ' || problem;
    END IF;
    -- A version 4 UUID becomes one of version 7: the time in front, and another version number.
    v_id := overlay(v_id PLACING substring(int8send(now_ms) FROM 3) FROM 1 FOR 6);
    v_id := set_byte(v_id, 6, (get_byte(v_id, 6) & 15) | 112);
    -- The same bytes as the server's, so that a call with this key finds this operation.
    v_key := convert_to(enqueue.key, 'UTF8') || substring(sha256(convert_to(
        concat_ws(E'\n', enqueue.function, v_version, v_tenant, v_owner, ''), 'UTF8')) FOR 16);
    LOOP
        INSERT INTO "forrst_dump".operations (
            id, tenant, owner, function, version, lane, status, phase, token, priority, attempt,
            max_attempts, cancellable, keep_ms, changed_tx, has_steps, created_at,
            idempotency_key, key_ttl_ms, origin, arguments)
        VALUES (
            v_id, v_tenant, v_owner, enqueue.function, v_version, enqueue.function || '@' || v_version,
            'pending', 'unchecked', 0, v_rank, 1, 1, 1, day_ms,
            pg_current_xact_id()::text::bigint, 0, now_ms, v_key, day_ms,
            '{"request_id":"sql_' || encode(v_id, 'hex') || '",' || v_given, v_text)
        ON CONFLICT (idempotency_key) WHERE idempotency_key IS NOT NULL DO NOTHING;
        IF FOUND THEN
            PERFORM pg_notify('forrst_dump', 'e');
            RETURN 'op_' || encode(v_id, 'hex');
        END IF;
        SELECT id, finished_at + key_ttl_ms <= now_ms AS expired, origin, coalesce(arguments,
                   (SELECT body FROM "forrst_dump".large_arguments WHERE operation = id)) AS body
        INTO holder FROM "forrst_dump".operations WHERE idempotency_key = v_key;
        IF holder.expired THEN
            UPDATE "forrst_dump".operations SET idempotency_key = NULL WHERE id = holder.id;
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
CREATE TABLE forrst_dump.inline_keys (
    id bytea NOT NULL,
    token bigint NOT NULL,
    due_at bigint NOT NULL,
    status text NOT NULL,
    digest text NOT NULL,
    request_id text NOT NULL,
    finished_at bigint,
    outcome text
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
    body text NOT NULL
);
CREATE TABLE forrst_dump.meta (
    format bigint NOT NULL
);
CREATE TABLE forrst_dump.operations (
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
    token bigint NOT NULL,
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
    outcome text
)
WITH (autovacuum_vacuum_scale_factor='0.02', autovacuum_vacuum_threshold='2000');
ALTER TABLE forrst_dump.operations ALTER COLUMN seq ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME forrst_dump.operations_seq_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE forrst_dump.steps (
    id bytea NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    place bigint NOT NULL,
    title text NOT NULL,
    status text NOT NULL,
    attempt bigint NOT NULL,
    output text
);
INSERT INTO forrst_dump.inline_keys (id, token, due_at, status, digest, request_id, finished_at, outcome) VALUES ('\x636f6d706c65746564e7edb5a8dbd663a741bb1b84f91cbfb4', 0, 17566007606713, 'completed', 'sha256:f3d604be59adc2c59275ffd10e4757f651183d0feafaf9147624a72ff1459a45', '"completed"', 1798007606713, '["then","nul \u0000, quote '', backslash \\, grüß 🌲"]');
INSERT INTO forrst_dump.inline_keys (id, token, due_at, status, digest, request_id, finished_at, outcome) VALUES ('\x6661696c6564e7edb5a8dbd663a741bb1b84f91cbfb4', 0, 17566007606717, 'failed', 'sha256:14f7f21a2654def897aaec6b42db63407bb5188329a2dc69409bf4c1ff4d46be', '"failed"', 1798007606717, '[{"code":"NO_INK","message":"nul \u0000, quote '', backslash \\, grüß 🌲","details":{"colour":"green"}}]');
INSERT INTO forrst_dump.inline_keys (id, token, due_at, status, digest, request_id, finished_at, outcome) VALUES ('\x72756e6e696e67e7edb5a8dbd663a741bb1b84f91cbfb4', 4595748509878179177, 18512087606719, 'processing', 'sha256:c0552c64445d8eb3aef814190b752be7a9e213151443c9d3c1f10e90ecbec04f', '"running"', NULL, NULL);
INSERT INTO forrst_dump.large_arguments (operation, body) VALUES ('\x01a2a19acda2771e968ec8166e9cb65d', '{"group":null,"name":"large","text":"nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲nul \u0000, quote '', backslash \\, grüß 🌲"}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2a19acbeb7ea6838f5e59dfbe9450', 1, 0, '{"seq":1,"at":"2026-12-23T06:33:26.287Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2a19acc277c4a948294ed4038a450', 1, 0, '{"seq":1,"at":"2026-12-23T06:33:26.322Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2a19acc4274d782be48f3bae2d361', 1, 0, '{"seq":1,"at":"2026-12-23T06:33:26.35Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2a19acc637c30a84f437bc2fbfed1', 1, 0, '{"seq":1,"at":"2026-12-23T06:33:26.383Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2a19acc847f47ab9517a97251434f', 1, 0, '{"seq":1,"at":"2026-12-23T06:33:26.413Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2a19acc9f7d838f908a6dcde1e4c7', 1, 0, '{"seq":1,"at":"2026-12-23T06:33:26.439Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2a19accb27ac99673a2b8cc199816', 1, 0, '{"seq":1,"at":"2026-12-23T06:33:26.46Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.logs (id, seq, start, entry) VALUES ('\x01a2a19accfc72379542436a4f233883', 1, 0, '{"seq":1,"at":"2026-12-23T06:33:26.533Z","level":"warn","source":"handler","text":"nul \u0000, quote '', backslash \\, grüß 🌲","body":{"era":"then"}}');
INSERT INTO forrst_dump.messages (id, seq, kind, body) VALUES ('\x01a2a19accfc72379542436a4f233883', 2, 'late', '{"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}');
INSERT INTO forrst_dump.messages (id, seq, kind, body) VALUES ('\x01a2a19acd927ea99afb09bbc02cccac', 1, 'early', '{"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}');
INSERT INTO forrst_dump.messages (id, seq, kind, body) VALUES ('\x01a2a19acd927ea99afb09bbc02cccac', 2, 'late', '{"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}');
INSERT INTO forrst_dump.meta (format) VALUES (1);
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (1, '\x01a2a19acbeb7ea6838f5e59dfbe9450', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'completed', 'done', 17566007606306, 0, 2, 5931009001419903119, 1, 0, 3, 0, 1, 0, 15768000000000, 6, 742, 1, 1, 153, 0, 0, 1798007606275, 1798007606279, 1798007606306, 17566007606306, '\x636f6d706c65746564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2026-12-23T06:33:26.302Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"completed","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"77789f487478619d","parent_span_id":"span-1"}}', '{"group":null,"name":"completed","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', '{"letters":[null,null],"origin":["completed",["acme","ann",false],"north","trace-1"],"steps":["then","then"],"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}');
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (2, '\x01a2a19acc277c4a948294ed4038a450', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'failed', 'done', 17566007606330, 0, 2, 3251609699672050959, 1, 0, 3, 0, 1, 0, 15768000000000, 6, 756, 1, 1, 153, 0, 0, 1798007606313, 1798007606316, 1798007606330, 17566007606330, '\x6661696c6564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2026-12-23T06:33:26.328Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"failed","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"1c1220e4c2e15a5a","parent_span_id":"span-1"}}', '{"group":null,"name":"failed","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', '[{"code":"NO_INK","message":"nul \u0000, quote '', backslash \\, grüß 🌲","details":{"colour":"green"}}]');
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (3, '\x01a2a19acc4274d782be48f3bae2d361', 'globex', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'completed', 'done', 17566007606366, 0, 2, -9055783460215444188, 1, 0, 3, 0, 1, 0, 15768000000000, 8, 771, 1, 1, 152, 0, 0, 1798007606341, 1798007606344, 1798007606366, 17566007606366, '\x666f726569676e0b90430ce30365ecab0a9bfc6116ead0', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2026-12-23T06:33:26.36Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"foreign","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"deb61cd260e0d3df","parent_span_id":"span-1"}}', '{"group":null,"name":"foreign","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', '{"letters":[null,null],"origin":["foreign",["globex","ann",false],"north","trace-1"],"steps":["then","then"],"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}');
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (4, '\x01a2a19acc637c30a84f437bc2fbfed1', '', '', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'completed', 'done', 17566007606397, 0, 2, -5877676152867653589, 1, 0, 3, 0, 1, 0, 15768000000000, 8, 788, 1, 1, 153, 0, 0, 1798007606373, 1798007606377, 1798007606397, 17566007606397, '\x64656c69766572656442d083c805c47f11e9822bd6d8bac3ac', 15768000000000, 'delivered', 1, NULL, '{"progress":0.5,"at":"2026-12-23T06:33:26.389Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"delivered","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"da3b5ed05eebd05f","parent_span_id":"span-1"},"callback_url":"http://127.0.0.1:45817/delivered"}', '{"group":null,"name":"delivered","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', '{"letters":[null,null],"origin":["delivered",null,"north","trace-1"],"steps":["then","then"],"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}');
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (5, '\x01a2a19acc847f47ab9517a97251434f', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'completed', 'done', 17566007606422, 0, 2, 7706361962213314582, 1, 0, 3, 0, 1, 0, 15768000000000, 8, 800, 1, 1, 153, 0, 0, 1798007606407, 1798007606409, 1798007606422, 17566007606422, '\x756e64656c697665726564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, 'pending', 1, 1798007608140, '{"progress":0.5,"at":"2026-12-23T06:33:26.419Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"undelivered","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"97d30b10b35b7b5c","parent_span_id":"span-1"},"callback_url":"http://127.0.0.1:45817/undelivered"}', '{"group":null,"name":"undelivered","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', '{"letters":[null,null],"origin":["undelivered",["acme","ann",false],"north","trace-1"],"steps":["then","then"],"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}');
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (6, '\x01a2a19acc9f7d838f908a6dcde1e4c7', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'processing', 'delayed', 17566007606443, 0, 2, -739168586199703178, 1, 1, 3, 0, 1, 0, 15768000000000, 6, 812, 1, 1, 153, 0, 0, 1798007606433, 1798007606435, NULL, NULL, '\x64656c61796564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2026-12-23T06:33:26.443Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', '{"code":"NO_INK","message":"nul \u0000, quote '', backslash \\, grüß 🌲","details":{"colour":"green","retry_after":{"value":15768000000,"unit":"second"}}}', '{"request_id":"delayed","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"69eb040958dd2d82","parent_span_id":"span-1"}}', '{"group":null,"name":"delayed","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (9, '\x01a2a19acd747b0881b3c058761cd462', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'pending', 'parked', NULL, 0, 2, -6308777624879035514, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 862, 0, 0, 0, 0, 0, 1798007606646, NULL, NULL, NULL, '\x7061726b6564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, NULL, '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"parked","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"de1d051774496b1e","parent_span_id":"span-1"}}', '{"group":"running","name":"parked","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (10, '\x01a2a19acd927ea99afb09bbc02cccac', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'pending', 'ready', NULL, 0, 3, 4053331005022052017, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 878, 0, 0, 0, 2, 0, 1798007606675, NULL, NULL, NULL, '\x7265616479c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, 'pending', 0, NULL, NULL, '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"ready","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"8f0c3203fff7cfb7","parent_span_id":"span-1"},"callback_url":"http://127.0.0.1:45817/ready"}', '{"group":null,"name":"ready","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (11, '\x01a2a19acda2771e968ec8166e9cb65d', 'acme', 'root', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'pending', 'ready', NULL, 0, 1, 513408884794669292, 1, 0, 3, 0, 1, 0, 15768000000000, 1, 879, 0, 0, 0, 0, 0, 1798007606690, NULL, NULL, NULL, '\x6c617267654dd592ed71b28f3178ce3e6b8c80f7a5', 15768000000000, NULL, 0, NULL, NULL, '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"large","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"942fbe55b2efe9a6","parent_span_id":"span-1"},"admin":true}', NULL, NULL);
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (12, '\x01a2a19acda975f49e30327c23763321', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'cancelled', 'done', 17566007606701, 0, 2, 3759071973936605198, 1, 0, 3, 0, 1, 0, 15768000000000, 2, 884, 0, 0, 0, 0, 0, 1798007606697, NULL, 1798007606701, 17566007606701, '\x63616e63656c6c6564c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, NULL, '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"cancelled","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"aee9f156aaaf1fb1","parent_span_id":"span-1"}}', '{"group":null,"name":"cancelled","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (13, '\x01a2a19acdb175fcb91eae816537e0e7', 'acme', 'ann', 'formats.work', '2.0.0', 'formats.work@2.0.0', 'pending', 'unchecked', NULL, 0, 4, NULL, 1, 0, 1, 0, 1, 0, 86400000, 1, 887, 0, 0, 0, 0, 0, 1798007606705, NULL, NULL, NULL, '\x756e636865636b6564dd092a949ccd2d0363ca4654233325b4', 86400000, NULL, 0, NULL, NULL, NULL, NULL, '{"request_id":"sql_01a2a19acdb175fcb91eae816537e0e7","given":"340ab41d1937800528a8032ccf21f6469d5b423f60d64c1b0b5f71e10a99b30c"}', '{"name": "unchecked"}', NULL);
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (7, '\x01a2a19accb27ac99673a2b8cc199816', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'cancelled', 'stopping', 18512087606455, 404310911818015340, 2, 8129458938931993882, 1, 0, 3, 0, 1, 0, 15768000000000, 8, 836, 1, 1, 152, 0, 0, 1798007606453, 1798007606455, 1798007606521, 17566007606521, '\x73746f7070696e67c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2026-12-23T06:33:26.468Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"stopping","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"37311914ab4101c9","parent_span_id":"span-1"}}', '{"group":null,"name":"stopping","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.operations (seq, id, tenant, owner, function, version, lane, status, phase, due_at, token, priority, concurrency_key, attempt, failures, max_attempts, at_most_once, cancellable, killed, keep_ms, revision, changed_tx, has_steps, log_seq, log_bytes, message_seq, read_seq, created_at, started_at, finished_at, expires_at, idempotency_key, key_ttl_ms, callback_status, callback_attempts, callback_due, live, plan, last_error, origin, arguments, outcome) VALUES (8, '\x01a2a19accfc72379542436a4f233883', 'acme', 'ann', 'formats.work', '1.0.0', 'formats.work@1.0.0', 'processing', 'running', 18512087606528, 7301112646012253629, 2, -6308777624879035514, 1, 0, 3, 0, 1, 0, 15768000000000, 7, 856, 1, 1, 153, 2, 1, 1798007606524, 1798007606528, NULL, NULL, '\x72756e6e696e67c4e7a209ee2407567d50fd2e837f57b7', 15768000000000, NULL, 0, NULL, '{"progress":0.5,"at":"2026-12-23T06:33:26.544Z","message":"Half way","partial":{"rows":3}}', '[["first","Begin"],["last","End"]]', NULL, '{"request_id":"running","context":{"region":"north"},"trace":{"trace_id":"trace-1","span_id":"7f6b3211e1fea05f","parent_span_id":"span-1"}}', '{"group":null,"name":"running","text":"nul \u0000, quote '', backslash \\, grüß 🌲"}', NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acbeb7ea6838f5e59dfbe9450', 'first', 0, 'Begin', 'completed', 1, '"then"');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acbeb7ea6838f5e59dfbe9450', 'read_mail', 1, 'Read mail', 'completed', 1, 'null');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acbeb7ea6838f5e59dfbe9450', 'last', 2, 'End', 'completed', 1, '["then",null]');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc277c4a948294ed4038a450', 'first', 0, 'Begin', 'completed', 1, '"then"');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc277c4a948294ed4038a450', 'read_mail', 1, 'Read mail', 'completed', 1, 'null');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc277c4a948294ed4038a450', 'last', 2, 'End', 'failed', 1, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc4274d782be48f3bae2d361', 'first', 0, 'Begin', 'completed', 1, '"then"');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc4274d782be48f3bae2d361', 'read_mail', 1, 'Read mail', 'completed', 1, 'null');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc4274d782be48f3bae2d361', 'last', 2, 'End', 'completed', 1, '["then",null]');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc637c30a84f437bc2fbfed1', 'first', 0, 'Begin', 'completed', 1, '"then"');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc637c30a84f437bc2fbfed1', 'read_mail', 1, 'Read mail', 'completed', 1, 'null');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc637c30a84f437bc2fbfed1', 'last', 2, 'End', 'completed', 1, '["then",null]');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc847f47ab9517a97251434f', 'first', 0, 'Begin', 'completed', 1, '"then"');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc847f47ab9517a97251434f', 'read_mail', 1, 'Read mail', 'completed', 1, 'null');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc847f47ab9517a97251434f', 'last', 2, 'End', 'completed', 1, '["then",null]');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc9f7d838f908a6dcde1e4c7', 'first', 0, 'Begin', 'completed', 1, '"then"');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc9f7d838f908a6dcde1e4c7', 'read_mail', 1, 'Read mail', 'completed', 1, 'null');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19acc9f7d838f908a6dcde1e4c7', 'last', 2, 'End', 'failed', 1, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19accb27ac99673a2b8cc199816', 'first', 0, 'Begin', 'completed', 1, '"then"');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19accb27ac99673a2b8cc199816', 'read_mail', 1, 'Read mail', 'completed', 1, 'null');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19accb27ac99673a2b8cc199816', 'last', 2, 'End', 'processing', 1, NULL);
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19accfc72379542436a4f233883', 'first', 0, 'Begin', 'completed', 1, '"then"');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19accfc72379542436a4f233883', 'read_mail', 1, 'Read mail', 'completed', 1, '[1,"early",{"text":"nul \u0000, quote '', backslash \\, grüß 🌲"}]');
INSERT INTO forrst_dump.steps (id, name, place, title, status, attempt, output) VALUES ('\x01a2a19accfc72379542436a4f233883', 'last', 2, 'End', 'processing', 1, NULL);
SELECT pg_catalog.setval('forrst_dump.operations_seq_seq', 13, true);
ALTER TABLE ONLY forrst_dump.inline_keys
    ADD CONSTRAINT inline_keys_pkey PRIMARY KEY (id);
ALTER TABLE ONLY forrst_dump.large_arguments
    ADD CONSTRAINT large_arguments_pkey PRIMARY KEY (operation);
ALTER TABLE ONLY forrst_dump.logs
    ADD CONSTRAINT logs_pkey PRIMARY KEY (id, seq);
ALTER TABLE ONLY forrst_dump.messages
    ADD CONSTRAINT messages_pkey PRIMARY KEY (id, seq);
ALTER TABLE ONLY forrst_dump.operations
    ADD CONSTRAINT operations_id_key UNIQUE (id);
ALTER TABLE ONLY forrst_dump.operations
    ADD CONSTRAINT operations_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY forrst_dump.steps
    ADD CONSTRAINT steps_pkey PRIMARY KEY (id, name);
CREATE INDEX by_change ON forrst_dump.operations USING btree (changed_tx, seq);
CREATE INDEX by_due ON forrst_dump.operations USING btree (phase, due_at) WHERE (due_at IS NOT NULL);
CREATE UNIQUE INDEX by_key ON forrst_dump.operations USING btree (idempotency_key) WHERE (idempotency_key IS NOT NULL);
CREATE INDEX by_owner ON forrst_dump.operations USING btree (tenant, owner, status, seq);
CREATE INDEX by_tenant ON forrst_dump.operations USING btree (tenant, status, seq) WHERE (status <> 'completed'::text);
CREATE INDEX callbacks ON forrst_dump.operations USING btree (callback_due) WHERE (callback_due IS NOT NULL);
CREATE INDEX inline_keys_by_due ON forrst_dump.inline_keys USING btree (due_at);
CREATE INDEX parked ON forrst_dump.operations USING btree (lane, concurrency_key, priority, seq) WHERE (phase = 'parked'::text);
CREATE INDEX ready ON forrst_dump.operations USING btree (lane, priority, seq) WHERE (phase = 'ready'::text);
CREATE INDEX unchecked ON forrst_dump.operations USING btree (lane, seq) WHERE (phase = 'unchecked'::text);
ALTER TABLE ONLY forrst_dump.large_arguments
    ADD CONSTRAINT large_arguments_operation_fkey FOREIGN KEY (operation) REFERENCES forrst_dump.operations(id) ON DELETE CASCADE;
ALTER TABLE ONLY forrst_dump.logs
    ADD CONSTRAINT logs_id_fkey FOREIGN KEY (id) REFERENCES forrst_dump.operations(id) ON DELETE CASCADE;
ALTER TABLE ONLY forrst_dump.messages
    ADD CONSTRAINT messages_id_fkey FOREIGN KEY (id) REFERENCES forrst_dump.operations(id) ON DELETE CASCADE;
ALTER TABLE ONLY forrst_dump.steps
    ADD CONSTRAINT steps_id_fkey FOREIGN KEY (id) REFERENCES forrst_dump.operations(id) ON DELETE CASCADE;
REVOKE ALL ON FUNCTION forrst_dump.enqueue(function text, version text, arguments text, caller text, key text, priority text, tenant text) FROM PUBLIC;
