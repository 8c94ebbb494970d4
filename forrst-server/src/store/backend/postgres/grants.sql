-- What format 2 adds gets the owner and the grants of what was there: the tables those of `ops`, and
-- `enqueue_with` those of `enqueue`.
REVOKE ALL ON FUNCTION "{schema}".enqueue_with FROM PUBLIC;
DO $grants$
DECLARE
    added record;
    given record;
BEGIN
    FOR added IN
        SELECT format('TABLE %I.%I', '{schema}', name) AS object, relowner AS owner, relacl AS acl
        FROM pg_class, unnest(ARRAY['operations', 'results', 'labels', 'gates', 'buckets', 'pauses', 'schedules', 'nodes',
            'attempts', 'artifacts', 'files', 'chunks', 'shares', 'notes', 'totals', 'activity',
            'counters', 'spent', 'holds', 'windows', 'replays', 'notices']) AS name
        WHERE oid = '"{schema}".ops'::regclass
        UNION ALL
        SELECT 'FUNCTION "{schema}".remove_parts', relowner, NULL FROM pg_class WHERE oid = '"{schema}".ops'::regclass
        UNION ALL
        SELECT 'FUNCTION "{schema}".enqueue_with', proowner, proacl FROM pg_proc WHERE oid = '"{schema}".enqueue'::regproc
    LOOP
        EXECUTE format('ALTER %s OWNER TO %s', added.object, added.owner::regrole);
        FOR given IN SELECT * FROM aclexplode(added.acl) LOOP
            EXECUTE format('GRANT %s ON %s TO %s %s', given.privilege_type, added.object,
                CASE given.grantee WHEN 0 THEN 'PUBLIC' ELSE given.grantee::regrole::text END,
                CASE WHEN given.is_grantable THEN 'WITH GRANT OPTION' END);
        END LOOP;
    END LOOP;
END
$grants$;
