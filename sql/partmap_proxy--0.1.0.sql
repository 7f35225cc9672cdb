-- partmap's functions for a front database: each call goes to the servers of the PL/Proxy cluster
-- "partmap_servers".  A map is named by text here, since only those servers know it.

\echo Use "CREATE EXTENSION partmap_proxy CASCADE" to load this file. \quit

-- Routing

-- Declared here so that the front database does not need partmap, whose functions have these names.
CREATE FUNCTION pm_hash(key text) RETURNS bigint
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION pm_hash IS 'the hash that routes a key, from 0 to 2^32 - 1';

-- A NULL key goes to the first server, which answers it as it would a direct call.
CREATE FUNCTION pm_proxy_route(key text) RETURNS bigint
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
    RETURN coalesce(pm_hash(key), 0);
COMMENT ON FUNCTION pm_proxy_route IS 'internal: the number that PL/Proxy routes a key by';

-- PL/Proxy takes no polymorphic arguments, so values travel as text that any server reads alike.
CREATE FUNCTION pm_proxy_text(value anyelement) RETURNS text
    LANGUAGE sql STABLE STRICT
    SET DateStyle = ISO SET IntervalStyle = postgres SET extra_float_digits = 1
    AS 'SELECT pg_catalog.concat($1)';
COMMENT ON FUNCTION pm_proxy_text IS 'internal: the text form in which a value travels';

-- Calls on one key

CREATE FUNCTION pm_get(key text, map text DEFAULT 'pm_default') RETURNS text
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_get(key, map::regclass);
$$;
COMMENT ON FUNCTION pm_get IS 'pm_get on the key''s server';

CREATE FUNCTION pm_fetch(key text, map text DEFAULT 'pm_default') RETURNS text
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_fetch(key, map::regclass);
$$;
COMMENT ON FUNCTION pm_fetch IS 'pm_fetch on the key''s server';

CREATE FUNCTION pm_has(key text, map text DEFAULT 'pm_default') RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_has(key, map::regclass);
$$;
COMMENT ON FUNCTION pm_has IS 'pm_has on the key''s server';

CREATE FUNCTION pm_delete(key text, map text DEFAULT 'pm_default') RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_delete(key, map::regclass);
$$;
COMMENT ON FUNCTION pm_delete IS 'pm_delete on the key''s server';

CREATE FUNCTION pm_pop(key text, map text DEFAULT 'pm_default') RETURNS text
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_pop(key, map::regclass);
$$;
COMMENT ON FUNCTION pm_pop IS 'pm_pop on the key''s server';

CREATE FUNCTION pm_touch(key text, map text DEFAULT 'pm_default') RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_touch(key, map::regclass);
$$;
COMMENT ON FUNCTION pm_touch IS 'pm_touch on the key''s server';

CREATE FUNCTION pm_persist(key text, map text DEFAULT 'pm_default') RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_persist(key, map::regclass);
$$;
COMMENT ON FUNCTION pm_persist IS 'pm_persist on the key''s server';

CREATE FUNCTION pm_ttl(key text, map text DEFAULT 'pm_default') RETURNS interval
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_ttl(key, map::regclass);
$$;
COMMENT ON FUNCTION pm_ttl IS 'pm_ttl on the key''s server';

CREATE FUNCTION pm_shard(key text, map text DEFAULT 'pm_default') RETURNS integer
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_shard(key, map::regclass);
$$;
COMMENT ON FUNCTION pm_shard IS 'pm_shard on the key''s server';

CREATE FUNCTION pm_expire(key text, ttl interval, map text DEFAULT 'pm_default') RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_expire(key, ttl, map::regclass);
$$;
COMMENT ON FUNCTION pm_expire IS 'pm_expire on the key''s server';

CREATE FUNCTION pm_incr(key text, delta bigint DEFAULT 1, ttl interval DEFAULT NULL,
        map text DEFAULT 'pm_default')
    RETURNS bigint
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_incr(key, delta, ttl, map::regclass);
$$;
COMMENT ON FUNCTION pm_incr IS 'pm_incr on the key''s server';

CREATE FUNCTION pm_rate_limit(key text, max_count integer, per interval, cost integer DEFAULT 1,
        map text DEFAULT 'pm_default')
    RETURNS TABLE (allowed boolean, remaining integer, retry_after interval)
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT * FROM pm_rate_limit(key, max_count, per, cost, map::regclass);
$$;
COMMENT ON FUNCTION pm_rate_limit IS 'pm_rate_limit on the key''s server';

CREATE TYPE pm_entry AS (
    key text, value text, ttl interval, expires_at timestamptz, updated_at timestamptz,
    accessed_at timestamptz, access_count bigint, version bigint, origin text, size integer,
    shard integer
);
COMMENT ON TYPE pm_entry IS 'an item with its metadata';

-- The timestamps travel as text, which only the ISO style leaves in no doubt.
CREATE FUNCTION pm_item(key text, map text DEFAULT 'pm_default') RETURNS SETOF pm_entry
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT item.* FROM set_config('DateStyle', 'ISO', true), pm_item(key, map::regclass) AS item;
$$;
COMMENT ON FUNCTION pm_item IS 'pm_item on the key''s server';

-- Calls on one key that take or give a value of any type

-- The front parses this text, so the server prints it in styles that any session reads alike.
CREATE FUNCTION pm_proxy_read(key text, map text, loading boolean) RETURNS text
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT CASE WHEN loading THEN pm_fetch(key, map::regclass) ELSE pm_get(key, map::regclass) END
    FROM set_config('DateStyle', 'ISO', true) AS dates,
        set_config('IntervalStyle', 'postgres', true) AS intervals,
        set_config('extra_float_digits', '1', true) AS floats;
$$;
COMMENT ON FUNCTION pm_proxy_read IS 'internal: pm_get or pm_fetch, in the text form in which a value travels';

CREATE FUNCTION pm_get_as(key text, fallback anycompatible, map text DEFAULT 'pm_default')
    RETURNS anycompatible
    LANGUAGE plpgsql SET search_path = @extschema@, pg_temp AS $$
DECLARE
    stored text := pm_proxy_read(key, map, false);
BEGIN
    IF stored IS NOT NULL THEN
        fallback := stored;
    END IF;
    RETURN fallback;
END
$$;
COMMENT ON FUNCTION pm_get_as IS 'pm_get_as on the key''s server';

CREATE FUNCTION pm_fetch_as(key text, fallback anycompatible, map text DEFAULT 'pm_default')
    RETURNS anycompatible
    LANGUAGE plpgsql SET search_path = @extschema@, pg_temp AS $$
DECLARE
    stored text := pm_proxy_read(key, map, true);
BEGIN
    IF stored IS NOT NULL THEN
        fallback := stored;
    END IF;
    RETURN fallback;
END
$$;
COMMENT ON FUNCTION pm_fetch_as IS 'pm_fetch_as on the key''s server';

CREATE FUNCTION pm_proxy_set(key text, value text, ttl interval, map text) RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_set(key, value, ttl, map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_set IS 'internal: pm_set with the value as text';

CREATE FUNCTION pm_set(key text, value anycompatible, ttl interval DEFAULT NULL,
        map text DEFAULT 'pm_default')
    RETURNS boolean
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT pm_proxy_set(key, pm_proxy_text(value), ttl, map)
$$;
COMMENT ON FUNCTION pm_set IS 'pm_set on the key''s server';

CREATE FUNCTION pm_proxy_add(key text, value text, ttl interval, map text) RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_add(key, value, ttl, map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_add IS 'internal: pm_add with the value as text';

CREATE FUNCTION pm_add(key text, value anycompatible, ttl interval DEFAULT NULL,
        map text DEFAULT 'pm_default')
    RETURNS boolean
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT pm_proxy_add(key, pm_proxy_text(value), ttl, map)
$$;
COMMENT ON FUNCTION pm_add IS 'pm_add on the key''s server';

CREATE FUNCTION pm_proxy_replace(key text, value text, ttl interval, map text) RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_replace(key, value, ttl, map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_replace IS 'internal: pm_replace with the value as text';

CREATE FUNCTION pm_replace(key text, value anycompatible, ttl interval DEFAULT NULL,
        map text DEFAULT 'pm_default')
    RETURNS boolean
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT pm_proxy_replace(key, pm_proxy_text(value), ttl, map)
$$;
COMMENT ON FUNCTION pm_replace IS 'pm_replace on the key''s server';

CREATE FUNCTION pm_proxy_cas(key text, value text, version bigint, ttl interval, map text)
    RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_cas(key, value, version, ttl, map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_cas IS 'internal: pm_cas with the value as text';

CREATE FUNCTION pm_cas(key text, value anycompatible, version bigint, ttl interval DEFAULT NULL,
        map text DEFAULT 'pm_default')
    RETURNS boolean
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT pm_proxy_cas(key, pm_proxy_text(value), version, ttl, map)
$$;
COMMENT ON FUNCTION pm_cas IS 'pm_cas on the key''s server';

-- Batches: each server gets its own keys, and all work at once

CREATE FUNCTION pm_proxy_get_many(keys text[], places bigint[], map text)
    RETURNS TABLE (place bigint, value text)
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; SPLIT keys, places; RUN ON pm_proxy_route(keys);
    SELECT * FROM unnest(places, pm_get_many(keys, map::regclass)) AS answer (place, value);
$$;
COMMENT ON FUNCTION pm_proxy_get_many IS 'internal: each key''s value, with its place in the batch';

CREATE FUNCTION pm_get_many(keys text[], map text DEFAULT 'pm_default') RETURNS text[]
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT ARRAY(
        SELECT answer.value
        FROM (SELECT array_agg(key), array_agg(place)
              FROM unnest(keys) WITH ORDINALITY AS asked (key, place)) AS batch (keys, places),
            pm_proxy_get_many(batch.keys, batch.places, map) AS answer
        ORDER BY answer.place)
    WHERE keys IS NOT NULL
$$;
COMMENT ON FUNCTION pm_get_many IS 'pm_get_many on the keys'' servers, in the order asked';

CREATE FUNCTION pm_proxy_set_many(keys text[], vals text[], ttl interval, map text)
    RETURNS SETOF bigint
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; SPLIT keys, vals; RUN ON pm_proxy_route(keys);
    SELECT pm_set_many(keys, vals, ttl, map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_set_many IS 'internal: how many pairs each server stored';

CREATE FUNCTION pm_set_many(keys text[], vals anycompatiblearray, ttl interval DEFAULT NULL,
        map text DEFAULT 'pm_default')
    RETURNS bigint
    LANGUAGE plpgsql SET search_path = @extschema@, pg_temp AS $$
DECLARE
    flat_keys text[] := ARRAY(SELECT unnest(keys));
    texts text[] := ARRAY(SELECT pm_proxy_text(unnest(vals)));
BEGIN
    IF cardinality(keys) <> cardinality(vals) THEN
        RAISE array_subscript_error USING MESSAGE = 'keys and vals must have the same length',
            DETAIL = format('There are %s keys and %s values.', cardinality(keys), cardinality(vals));
    END IF;
    -- One server's refusal would come too late to stop the others.
    IF keys IS NULL OR vals IS NULL OR array_position(flat_keys || texts, NULL) IS NOT NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = 'keys and values must not be null';
    END IF;
    RETURN (SELECT coalesce(sum(n), 0) FROM pm_proxy_set_many(flat_keys, texts, ttl, map) AS n);
END
$$;
COMMENT ON FUNCTION pm_set_many IS 'pm_set_many on the keys'' servers';

CREATE FUNCTION pm_proxy_delete_many(keys text[], map text) RETURNS SETOF bigint
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; SPLIT keys; RUN ON pm_proxy_route(keys);
    SELECT pm_delete_many(keys, map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_delete_many IS 'internal: how many keys each server deleted';

CREATE FUNCTION pm_delete_many(keys text[], map text DEFAULT 'pm_default') RETURNS bigint
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT coalesce(sum(n), 0) FROM pm_proxy_delete_many(ARRAY(SELECT unnest(keys)), map) AS n
$$;
COMMENT ON FUNCTION pm_delete_many IS 'pm_delete_many on the keys'' servers';

-- Calls on a whole map go to every server

CREATE FUNCTION pm_items(map text DEFAULT 'pm_default', prefix text DEFAULT '')
    RETURNS SETOF pm_entry
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON ALL;
    SELECT item.* FROM set_config('DateStyle', 'ISO', true), pm_items(map::regclass, prefix) AS item;
$$;
COMMENT ON FUNCTION pm_items IS 'pm_items of all servers';

CREATE FUNCTION pm_proxy_count(map text) RETURNS SETOF bigint
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON ALL;
    SELECT pm_count(map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_count IS 'internal: each server''s pm_count';

CREATE FUNCTION pm_count(map text DEFAULT 'pm_default') RETURNS bigint
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT sum(n) FROM pm_proxy_count(map) AS n
$$;
COMMENT ON FUNCTION pm_count IS 'pm_count, summed over all servers';

CREATE FUNCTION pm_proxy_clear(map text) RETURNS SETOF bigint
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON ALL;
    SELECT pm_clear(map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_clear IS 'internal: each server''s pm_clear';

CREATE FUNCTION pm_clear(map text DEFAULT 'pm_default') RETURNS bigint
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT sum(n) FROM pm_proxy_clear(map) AS n
$$;
COMMENT ON FUNCTION pm_clear IS 'pm_clear, summed over all servers';

CREATE FUNCTION pm_proxy_purge(map text) RETURNS SETOF bigint
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON ALL;
    SELECT pm_purge(map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_purge IS 'internal: each server''s pm_purge';

CREATE FUNCTION pm_purge(map text DEFAULT 'pm_default') RETURNS bigint
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT sum(n) FROM pm_proxy_purge(map) AS n
$$;
COMMENT ON FUNCTION pm_purge IS 'pm_purge, summed over all servers';
