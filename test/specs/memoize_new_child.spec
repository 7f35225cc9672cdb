# A table gains a child while a miss runs, and the planner finds it before the invalidation message
# arrives.  A row that is written straight to pg_inherits sends no message, and so holds that moment
# still.  A lock on another table's index holds the miss in the planner, before it looks for children.

setup
{
	CREATE TABLE gate (id integer PRIMARY KEY);
	INSERT INTO gate VALUES (1);
	CREATE TABLE parent (id integer);
	CREATE TABLE child () INHERITS (parent);
	CREATE TABLE newcomer AS SELECT 1 AS id;
	CREATE FUNCTION members(integer) RETURNS bigint STABLE LANGUAGE sql
		AS 'SELECT count(*) FROM gate JOIN parent USING (id) WHERE id = $1';
	DO $$ BEGIN PERFORM pm_memoize('members(integer)', size => '1MB'); END$$;
}

# Nothing is cached until the transactions have ended that were open when caching first began.
setup
{
	DO $$
	BEGIN
		FOR i IN 1..18000 LOOP
			PERFORM members_cached(0);
			EXIT WHEN (partmap_stats('members_cached_map')).hits > 0;
			PERFORM pg_sleep(0.01);
			COMMIT;
		END LOOP;
		PERFORM pm_reset_stats('members_cached_map');
	END$$;
}

teardown
{
	SET client_min_messages = warning;
	DROP FUNCTION members CASCADE;
	DROP TABLE gate, parent, child, newcomer;
}

session holder
step hold { BEGIN; REINDEX INDEX gate_pkey; }
step release { ROLLBACK; }

session ddl
step adopt { INSERT INTO pg_inherits VALUES ('newcomer'::regclass, 'parent'::regclass, 1, false); }
step disown { DELETE FROM pg_inherits WHERE inhrelid = 'newcomer'::regclass; }

session reader
setup { SET plan_cache_mode = force_custom_plan; }
step call { SELECT members_cached(1), members(1); }
step count { SELECT hits, misses, bypasses FROM pm_memoized WHERE func = 'members(integer)'::regprocedure; }

# The result that counts the new child's row is not stored under the old list of children.
permutation hold call adopt release disown call call count
