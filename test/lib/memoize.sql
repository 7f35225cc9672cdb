\set ECHO none
-- For the tests of memoized functions.  All that they create goes into the schema "memo".
SET client_min_messages = warning;
CREATE SCHEMA memo;
GRANT ALL ON SCHEMA memo TO PUBLIC;
SET search_path = memo, public;

CREATE FUNCTION counts(OUT hits numeric, OUT misses numeric) SECURITY DEFINER LANGUAGE sql
    AS 'SELECT sum(hits), sum(misses) FROM public.pm_stats';

CREATE FUNCTION result_of(call text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    result text;
BEGIN
    EXECUTE format('SELECT string_agg(quote_nullable(r), '' '') FROM (SELECT %s AS r) s', call) INTO result;
    RETURN coalesce(replace(result, '''', ''), 'no rows');
EXCEPTION WHEN OTHERS THEN
    RETURN 'error ' || SQLSTATE;
END $$;

-- Makes a call such as 'f(1)' of the cached function so many times, and of the function itself.
-- Says how each call was served, and what all of them gave.  Raises an error if they differ.
CREATE FUNCTION try(call text, times integer DEFAULT 2) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    plain CONSTANT text := memo.result_of(call);
    cached text;
    served text[];
    before record;
    after record;
BEGIN
    FOR i IN 1 .. times LOOP
        before := memo.counts();
        cached := memo.result_of(regexp_replace(call, '("?)\(', '_cached\1('));
        after := memo.counts();
        IF cached <> plain THEN
            RAISE '% gives %, but % when cached', call, plain, cached;
        END IF;
        served := served || CASE WHEN after.misses > before.misses THEN 'miss'
                                 WHEN after.hits > before.hits THEN 'hit' ELSE 'bypass' END;
    END LOOP;
    RETURN array_to_string(served, ', ') || ': ' || plain;
END $$;

-- Calls the cached function twice.  Says whether the second was a hit, or else the reason's cause.
CREATE FUNCTION why(call text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    called CONSTANT regproc := split_part(call, '(', 1);
    cached CONSTANT text := regexp_replace(call, '\(', '_cached(');
    result text := memo.result_of(cached);
    before CONSTANT numeric := (memo.counts()).hits;
BEGIN
    result := memo.result_of(cached);
    RETURN CASE WHEN result LIKE 'error %' THEN result WHEN (memo.counts()).hits > before THEN 'hit'
        ELSE (SELECT split_part(reason, '. ', 1) FROM public.pm_result_stats WHERE func = called::oid) END;
END $$;

-- Creates a STABLE function and memoizes it.  Says what invalidates it, or why it is refused.
CREATE FUNCTION define(head text, body text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    func regprocedure;
BEGIN
    EXECUTE format('CREATE FUNCTION %s STABLE LANGUAGE sql AS %L', head, body);
    func := (SELECT max(oid) FROM pg_proc WHERE prosrc = body);
    RETURN (SELECT coalesce(string_agg(relation || ': ' || invalidated_by, '; '), 'nothing')
            FROM public.pm_memoize(func));
EXCEPTION WHEN feature_not_supported THEN
    RETURN 'refused: ' || substring(SQLERRM FROM 'because (.*)');
END $$;

-- Nothing is cached until the transactions have ended that were open when caching first began.
CREATE FUNCTION first() RETURNS integer STABLE RETURN 1;
DO $$
BEGIN
    PERFORM public.pm_memoize('first()', size => '1MB');
    COMMIT;
    FOR i IN 1 .. 18000 LOOP
        EXIT WHEN try('first()', 1) = 'hit: 1';
        PERFORM pg_sleep(0.01);
        COMMIT;
    END LOOP;
END $$;
DROP FUNCTION first() CASCADE;

\pset tuples_only on
\pset format unaligned
\pset fieldsep ' | '
\set ECHO all
