\echo Use "ALTER EXTENSION partmap_proxy UPDATE TO '0.3.0'" to load this file. \quit

CREATE FUNCTION pm_rate_refund(key text, max_count integer, per interval, cost integer DEFAULT 1,
        map text DEFAULT 'pm_default')
    RETURNS integer
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_rate_refund(key, max_count, per, cost, map::regclass);
$$;
COMMENT ON FUNCTION pm_rate_refund IS 'pm_rate_refund on the key''s server';

CREATE FUNCTION pm_collection(key text, map text DEFAULT 'pm_default') RETURNS jsonb
    LANGUAGE plproxy SET search_path = @extschema@, pg_temp AS $$
    CLUSTER 'partmap_servers'; RUN ON pm_proxy_route(key);
    SELECT pm_collection(key, map::regclass);
$$;
COMMENT ON FUNCTION pm_collection IS 'pm_collection on the key''s server';
