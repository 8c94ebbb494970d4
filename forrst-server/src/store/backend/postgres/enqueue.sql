-- Submits an operation within the caller's transaction, and returns its id. The row stays
-- "unchecked" until a node that knows the function has checked its arguments and applied its policy.
CREATE FUNCTION "{schema}".enqueue_with(
    function  text,
    version   text,
    arguments text DEFAULT '{}',
    caller    text DEFAULT NULL,
    key       text DEFAULT NULL,
    priority  text DEFAULT 'normal',
    tenant    text DEFAULT NULL,
    run_at    timestamptz DEFAULT NULL,
    labels    jsonb DEFAULT NULL
) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
AS $enqueue$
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
        INSERT INTO "{schema}".ops (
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
                INSERT INTO "{schema}".labels (id, seq, term)
                SELECT v_id, v_seq, ('x' || left(encode(sha256(convert_to(
                    it.key || E'\n' || it.value || E'\n', 'UTF8')), 'hex'), 16))::bit(64)::bigint
                FROM jsonb_each_text(v_labels) AS it;
            END IF;
            -- A transaction that notifies holds a lock on the whole server while it commits.
            IF coalesce(nullif(current_setting('forrst.notify', true), ''), 'on')::boolean THEN
                PERFORM pg_notify('{schema}', 'e');
            END IF;
            RETURN 'op_' || encode(v_id, 'hex');
        END IF;

        SELECT id, finished_at + key_ttl_ms <= now_ms AS expired, origin, coalesce(arguments,
                   (SELECT body FROM "{schema}".large_arguments WHERE operation = id)) AS body
        INTO holder FROM "{schema}".ops WHERE idempotency_key = v_key;
        IF holder.expired THEN
            UPDATE "{schema}".ops SET idempotency_key = NULL WHERE id = holder.id;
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

-- More parameters here would be an overload, for which a GRANT by name alone would be ambiguous.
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
AS $enqueue$ BEGIN RETURN "{schema}".enqueue_with($1, $2, $3, $4, $5, $6, $7); END $enqueue$;
