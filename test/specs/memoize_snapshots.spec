# A cached function beside concurrent writers and DDL.  look() gives the cached result, the
# function's own, and how the call was served.

setup
{
	CREATE TABLE shifts (day integer, doctor text);
	INSERT INTO shifts VALUES (1, 'a'), (1, 'b');
	CREATE TABLE elsewhere (n integer);
	CREATE FUNCTION on_call(integer) RETURNS bigint STABLE LANGUAGE sql
		AS 'SELECT count(*) FROM shifts WHERE day = $1';
	CREATE FUNCTION look() RETURNS text STABLE LANGUAGE plpgsql AS $$
	DECLARE
		before record;
		after record;
		cached bigint;
	BEGIN
		SELECT * INTO before FROM partmap_stats('on_call_cached_map');
		cached := on_call_cached(1);
		SELECT * INTO after FROM partmap_stats('on_call_cached_map');
		RETURN format('%s = %s, %s', cached, on_call(1), CASE WHEN after.hits > before.hits THEN 'hit'
			WHEN after.misses > before.misses THEN 'miss' ELSE 'bypass' END);
	END$$;
	DO $$ BEGIN PERFORM pm_memoize('on_call(integer)', size => '1MB'); END$$;
}

# Every permutation starts with a stored result.
setup
{
	DO $$
	BEGIN
		FOR i IN 1..18000 LOOP
			EXIT WHEN look() LIKE '%hit';
			PERFORM pg_sleep(0.01);
			COMMIT;
		END LOOP;
	END$$;
}

teardown
{
	SET client_min_messages = warning;
	DROP FUNCTION on_call, look CASCADE;
	DROP TABLE shifts, elsewhere;
}

session new
step look { SELECT look(); }

session old
step old_begin { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM elsewhere; }
step old_look { SELECT look(); }
step old_end { COMMIT; }

session one
step one_begin { BEGIN; }
step one_add { INSERT INTO shifts VALUES (1, 'c'); }
step one_add_other_day { INSERT INTO shifts VALUES (2, 'c'); }
step one_truncate { TRUNCATE shifts; }
step one_rewrite { ALTER TABLE shifts ALTER day TYPE bigint; }
step one_disable { ALTER TABLE shifts DISABLE TRIGGER ALL; }
step one_enable { ALTER TABLE shifts ENABLE TRIGGER ALL; }
step one_serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT on_call_cached(1); }
step one_leave { DELETE FROM shifts WHERE ctid = '(0,1)'; }
step one_commit { COMMIT; }
step one_rollback { ROLLBACK; }

session two
step two_add { INSERT INTO shifts VALUES (1, 'd'); }
step two_serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT on_call_cached(1); }
step two_leave { DELETE FROM shifts WHERE ctid = '(0,2)'; }
step two_commit { COMMIT; }

# Nothing is stored while a change is in progress.  A change to other rows does not matter.
permutation one_begin one_add look one_commit look look
permutation one_begin one_add look one_rollback look look
permutation one_begin one_add_other_day look one_commit look

# An old snapshot gets no newer result, and leaves no older one.  Its reads hold up no writer.
permutation old_begin old_look one_add old_look look look old_look old_end look

# A writer whose stamp was overwritten is not forgotten.
permutation one_begin one_add two_add look one_commit look

# To an old snapshot, a truncated or rewritten table is empty.
permutation old_begin one_truncate one_add look old_look old_end look
permutation old_begin one_rewrite old_look look old_look old_end look

# A hit waits for DDL, as a run does.
permutation one_begin one_truncate look one_commit

# A snapshot from before an unstamped change stores nothing.
permutation old_begin one_disable one_add one_enable old_look look look old_end

# In SERIALIZABLE the function runs, so that write skew is noticed.
permutation one_serializable two_serializable one_leave two_leave one_commit two_commit
