# A value that was loaded before a commit is not stored after it.
#
# The loader reads its row and then waits for advisory lock 1, which the writer may hold.

setup
{
	CREATE TABLE t (id text, v text);
	INSERT INTO t VALUES ('k', 'old');
	CREATE FUNCTION load(key text) RETURNS text STABLE LANGUAGE plpgsql AS $$
	DECLARE
		result text = (SELECT v FROM public.t WHERE id = key);
	BEGIN
		PERFORM pg_advisory_xact_lock_shared(1);
		RETURN result;
	END$$;
	CREATE FOREIGN TABLE m (key text, value text)
		SERVER partmap OPTIONS (size '1MB', loader 'public.load');
	CREATE TRIGGER forget AFTER UPDATE ON t
		FOR EACH ROW EXECUTE FUNCTION pm_invalidate('m', E'\173id\175'); -- a brace would end the block
}
teardown
{
	SET client_min_messages = warning;
	DROP FOREIGN TABLE IF EXISTS m;
	DROP FUNCTION load;
	DROP TABLE t;
}

session a
step a_fetch { SELECT pm_fetch('k', 'm'); }
step a_wait_then_fetch
{
	SELECT v AS in_statement, pm_fetch(id || pg_advisory_xact_lock_shared(1)::text, 'm') FROM t;
}
step a_repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step a_commit { COMMIT; }

session b
step b_fetch { SELECT pm_fetch('k', 'm'); }

session writer
step hold { DO 'BEGIN PERFORM pg_advisory_lock(1); END'; }
step release { DO 'BEGIN PERFORM pg_advisory_unlock(1); END'; }
step begin { BEGIN; }
step savepoint { SAVEPOINT s; }
step update { UPDATE t SET v = 'new'; }
step overflow { SELECT count(pm_delete_on_commit(n::text, 'm')) FROM generate_series(1, 10001) n; }
step own_fetch { SELECT pm_fetch('k', 'm'); }
step rollback_to { ROLLBACK TO s; }
step rollback { ROLLBACK; }
step commit { COMMIT; }
step resize { ALTER FOREIGN TABLE m OPTIONS (SET size '4MB'); }
step retype { ALTER FOREIGN TABLE m ALTER value TYPE bytea; }
step drop { DROP FOREIGN TABLE m; }
step stored { SELECT pm_get('k', 'm') AS stored; }

# The commit comes while the loader runs: as a delete, as a clear, and followed by a resize.
permutation hold a_fetch update release stored a_fetch stored
permutation hold a_fetch begin overflow update commit release stored
permutation hold a_fetch update resize stored release stored

# A change that is rolled back turns nothing away.
permutation hold a_fetch begin update rollback release stored

# Who asks after the commit does not get the result of a load from before it.
permutation hold a_fetch update b_fetch(a_fetch) release stored

# A load holds up no DDL.  It ends under the old definition, and its waiter goes by the new one.
permutation hold a_fetch b_fetch(a_fetch) retype release stored
permutation hold a_fetch drop release

# The loader's snapshot is newer than that of the statement that calls it.
permutation hold a_wait_then_fetch update release stored

# The writer sees its change, and nobody else does before the commit.
permutation begin update own_fetch stored a_fetch own_fetch a_fetch commit a_fetch
permutation begin update own_fetch rollback stored a_fetch
permutation begin savepoint update own_fetch a_fetch rollback_to own_fetch commit stored

# REPEATABLE READ keeps its snapshot, and keeps it to itself.
permutation a_repeatable a_fetch update a_fetch stored b_fetch a_fetch a_commit a_fetch
