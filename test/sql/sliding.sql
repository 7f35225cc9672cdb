-- Touching items, and maps whose lifetimes are idle time.
CREATE FOREIGN TABLE fixed (key text, value text) SERVER partmap OPTIONS (size '1MB', ttl '1 hour');
CREATE FOREIGN TABLE logins (key text, value text)
	SERVER partmap OPTIONS (size '1MB', ttl '1 hour', sliding 'true');

-- What one call does to a fresh item.
CREATE FUNCTION pg_temp.effect(call text, map regclass, OUT accesses bigint, OUT slid boolean)
LANGUAGE plpgsql AS $$
DECLARE
	deadline timestamptz;
BEGIN
	PERFORM pm_set('k', 1, map => map);
	deadline := expires_at FROM pm_item('k', map);
	PERFORM pg_sleep(0.02);
	EXECUTE format('SELECT %s map => %L)', call, map);
	SELECT access_count, expires_at > deadline INTO accesses, slid FROM pm_item('k', map);
END $$;

-- In an ordinary map only pm_touch counts an access, and nothing moves the deadline.
SELECT call, e.* FROM unnest(ARRAY[$$pm_touch('k',$$, $$pm_get('k',$$]) call, pg_temp.effect(call, 'fixed') e;

-- In a sliding map a touch restarts the lifetime, and so does every get.  Looking does not.
SELECT call, e.*
FROM unnest(ARRAY[$$pm_touch('k',$$, $$pm_get('k',$$, $$pm_get_as('k', 0,$$, $$pm_get_many('{k,k}',$$,
		$$pm_has('k',$$, $$pm_ttl('k',$$, $$pm_item('k',$$, $$pm_items($$, $$pm_incr('k',$$]) call,
	pg_temp.effect(call, 'logins') e;

-- An item slides by its own lifetime, and one without stays so.
SELECT pm_set('long', repeat('x', 5000), '5 hours', 'logins'), pm_persist('k', 'logins');
SELECT length(pm_get('long', 'logins')), pm_ttl('long', 'logins') > '4 hours' AS own,
	pm_get('k', 'logins'), pm_ttl('k', 'logins') IS NULL AS forever;
SELECT access_count FROM pm_item('long', 'logins');

-- A write starts the count again.
SELECT pm_touch('k', 'fixed'), pm_touch('k', 'fixed'), pm_touch('absent', 'fixed');
SELECT value, access_count FROM pm_item('k', 'fixed');
SELECT pm_set('k', 2, map => 'fixed');
SELECT value, access_count, accessed_at = updated_at AS reset FROM pm_item('k', 'fixed');

-- Left alone, an item expires.  The times of its write and its last access are good to a second.
SELECT pm_set('idle', 'v', '50 ms', 'logins'), pg_sleep(1), pm_get('idle', 'logins') IS NULL AS gone;
SELECT clock_timestamp() AS before, pm_touch('k', 'fixed') \gset
SELECT accessed_at > updated_at AS later,
	accessed_at BETWEEN :'before'::timestamptz - interval '1 s' AND clock_timestamp() AS on_time
FROM pm_item('k', 'fixed');

DROP FOREIGN TABLE fixed, logins;
