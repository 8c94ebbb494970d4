-- Submits an operation within the caller's transaction, and returns its id. The row stays
-- "unchecked" until a node that knows the function has checked its arguments and applied its policy.
CREATE OR REPLACE FUNCTION "{schema}".enqueue(
    function  text,
    version   text,
    arguments text DEFAULT '{}',
    caller    text DEFAULT NULL,
    key       text DEFAULT NULL,
    priority  text DEFAULT 'normal',
    tenant    text DEFAULT NULL
) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
AS $enqueue$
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
        INSERT INTO "{schema}".operations (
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
            -- A transaction that notifies holds a lock on the whole server while it commits.
            IF coalesce(nullif(current_setting('forrst.notify', true), ''), 'on')::boolean THEN
                PERFORM pg_notify('{schema}', 'e');
            END IF;
            RETURN 'op_' || encode(v_id, 'hex');
        END IF;

        SELECT id, finished_at + key_ttl_ms <= now_ms AS expired, origin, coalesce(arguments,
                   (SELECT body FROM "{schema}".large_arguments WHERE operation = id)) AS body
        INTO holder FROM "{schema}".operations WHERE idempotency_key = v_key;
        IF holder.expired THEN
            UPDATE "{schema}".operations SET idempotency_key = NULL WHERE id = holder.id;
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
$enqueue$;
