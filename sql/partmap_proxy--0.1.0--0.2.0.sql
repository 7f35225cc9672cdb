\echo Use "ALTER EXTENSION partmap_proxy UPDATE TO '0.2.0'" to load this file. \quit

-- Calls that return sets

-- PL/Proxy keeps one result for each cluster, so in a select list another call would discard the
-- rows that a set has yet to return.  In FROM they are all fetched at once.

CREATE FUNCTION pm_proxy_rate_limit(key text, max_count integer, per interval, cost integer, map text)
    RETURNS TABLE (allowed boolean, remaining integer, retry_after interval)
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT * FROM pm_rate_limit(key, max_count, per, cost, map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_rate_limit IS 'internal: pm_rate_limit, to be called in FROM';

CREATE OR REPLACE FUNCTION pm_rate_limit(key text, max_count integer, per interval, cost integer DEFAULT 1,
        map text DEFAULT 'pm_default')
    RETURNS TABLE (allowed boolean, remaining integer, retry_after interval)
    LANGUAGE sql ROWS 1 SET search_path = @extschema@, pg_temp AS $$
    SELECT * FROM pm_proxy_rate_limit(key, max_count, per, cost, map)
$$;

-- The timestamps travel as text, which only the ISO style leaves in no doubt.
CREATE FUNCTION pm_proxy_item(key text, map text) RETURNS SETOF pm_entry
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT item.* FROM set_config('DateStyle', 'ISO', true), pm_item(key, map::regclass) AS item;
$$;
COMMENT ON FUNCTION pm_proxy_item IS 'internal: pm_item, to be called in FROM';

CREATE OR REPLACE FUNCTION pm_item(key text, map text DEFAULT 'pm_default') RETURNS SETOF pm_entry
    LANGUAGE sql ROWS 1 SET search_path = @extschema@, pg_temp AS $$
    SELECT * FROM pm_proxy_item($1, map)
$$;

CREATE FUNCTION pm_proxy_items(map text, prefix text) RETURNS SETOF pm_entry
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON ALL;
    SELECT item.* FROM set_config('DateStyle', 'ISO', true), pm_items(map::regclass, prefix) AS item;
$$;
COMMENT ON FUNCTION pm_proxy_items IS 'internal: pm_items, to be called in FROM';

CREATE OR REPLACE FUNCTION pm_items(map text DEFAULT 'pm_default', prefix text DEFAULT '')
    RETURNS SETOF pm_entry
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT * FROM pm_proxy_items(map, prefix)
$$;

-- Calls for the cache back ends of frameworks

CREATE FUNCTION pm_proxy_try_set(key text, value text, ttl interval, map text) RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_try_set(key, value, ttl, map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_try_set IS 'internal: pm_try_set with the value as text';

CREATE FUNCTION pm_try_set(key text, value anycompatible, ttl interval DEFAULT NULL,
        map text DEFAULT 'pm_default')
    RETURNS boolean
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT pm_proxy_try_set(key, pm_proxy_text(value), ttl, map)
$$;
COMMENT ON FUNCTION pm_try_set IS 'pm_try_set on the key''s server';

CREATE FUNCTION pm_proxy_try_add(key text, value text, ttl interval, map text) RETURNS boolean
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_try_add(key, value, ttl, map::regclass);
$$;
COMMENT ON FUNCTION pm_proxy_try_add IS 'internal: pm_try_add with the value as text';

CREATE FUNCTION pm_try_add(key text, value anycompatible, ttl interval DEFAULT NULL,
        map text DEFAULT 'pm_default')
    RETURNS boolean
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT pm_proxy_try_add(key, pm_proxy_text(value), ttl, map)
$$;
COMMENT ON FUNCTION pm_try_add IS 'pm_try_add on the key''s server';

CREATE FUNCTION pm_incr_existing(key text, delta bigint DEFAULT 1, map text DEFAULT 'pm_default')
    RETURNS bigint
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_incr_existing(key, delta, map::regclass);
$$;
COMMENT ON FUNCTION pm_incr_existing IS 'pm_incr_existing on the key''s server';

-- The front parses this text, so the server prints it in styles that any session reads alike.
CREATE FUNCTION pm_proxy_take(key text, map text, deleting boolean) RETURNS text
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT CASE WHEN deleting THEN pm_pop(key, map::regclass)
        ELSE (SELECT item.value FROM pm_item(key, map::regclass) AS item) END
    FROM set_config('DateStyle', 'ISO', true) AS dates,
        set_config('IntervalStyle', 'postgres', true) AS intervals,
        set_config('extra_float_digits', '1', true) AS floats;
$$;
COMMENT ON FUNCTION pm_proxy_take IS 'internal: pm_pop, or a look at what it would give, in the text form in which a value travels';

CREATE FUNCTION pm_proxy_parse(stored text, fallback anycompatible) RETURNS anycompatible
    LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF stored IS NOT NULL THEN
        fallback := stored;
    END IF;
    RETURN fallback;
END
$$;
COMMENT ON FUNCTION pm_proxy_parse IS 'internal: a value that has travelled, as the type of the fallback';

-- Only the front knows the type.  It tries the value first, so that one that does not fit is not lost.
CREATE FUNCTION pm_pop_as(key text, fallback anycompatible, map text DEFAULT 'pm_default')
    RETURNS anycompatible
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT pm_proxy_parse(pm_proxy_take(key, map, false), fallback);
    SELECT pm_proxy_parse(pm_proxy_take(key, map, true), fallback);
$$;
COMMENT ON FUNCTION pm_pop_as IS 'pm_pop_as on the key''s server';

CREATE FUNCTION pm_proxy_read_many(keys text[], places bigint[], map text)
    RETURNS TABLE (place bigint, value text)
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; SPLIT keys, places; RUN ON pm_proxy_route(keys);
    SELECT answer.*
    FROM (SELECT pm_get_many(keys, map::regclass)
          FROM set_config('DateStyle', 'ISO', true) AS dates,
              set_config('IntervalStyle', 'postgres', true) AS intervals,
              set_config('extra_float_digits', '1', true) AS floats) AS batch (texts),
        unnest(places, batch.texts) AS answer (place, value);
$$;
COMMENT ON FUNCTION pm_proxy_read_many IS 'internal: each key''s place in the batch, and the text form in which its value travels';

CREATE FUNCTION pm_get_many_as(keys text[], fallback anycompatible, map text DEFAULT 'pm_default')
    RETURNS anycompatiblearray
    LANGUAGE sql SET search_path = @extschema@, pg_temp AS $$
    SELECT ARRAY(
        SELECT pm_proxy_parse(answer.value, fallback)
        FROM (SELECT array_agg(key), array_agg(place)
              FROM unnest(keys) WITH ORDINALITY AS asked (key, place)) AS batch (keys, places),
            pm_proxy_read_many(batch.keys, batch.places, map) AS answer
        ORDER BY answer.place)
    WHERE keys IS NOT NULL
$$;
COMMENT ON FUNCTION pm_get_many_as IS 'pm_get_many_as on the keys'' servers, in the order asked';
