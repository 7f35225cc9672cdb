# Of callers that miss a key together, one loads and the others wait as for any lock.
#
# The loader takes the next number, waits for advisory lock 1, and then fails if it has been told to.

setup
{
	CREATE FOREIGN TABLE notes (key text, value text) SERVER partmap OPTIONS (size '1MB');
	CREATE FUNCTION load(key text) RETURNS text LANGUAGE plpgsql AS $$
	DECLARE
		number bigint = public.pm_incr('loads', map => 'public.notes');
	BEGIN
		IF key <> 'free' THEN
			PERFORM pg_advisory_xact_lock_shared(1);
		END IF;
		IF public.pm_delete('fail', 'public.notes') THEN
			RAISE 'the loader fails';
		END IF;
		RETURN 'load ' || number;
	END$$;
	CREATE FOREIGN TABLE m (key text, value text)
		SERVER partmap OPTIONS (size '1MB', loader 'public.load');
}
teardown { DROP FOREIGN TABLE m, notes; DROP FUNCTION load; }

session a
setup { SET deadlock_timeout = '100s'; }
step a_fails { DO $$BEGIN PERFORM pm_set('fail', '', map => 'notes'); END$$; }
step a_begin { BEGIN; }
step a_fetch { SELECT pm_fetch('k', 'm'); }
step a_fetch_and_catch
{
	DO $$BEGIN PERFORM pm_fetch('k', 'm'); EXCEPTION WHEN raise_exception THEN END$$;
}
step a_commit { COMMIT; }

session b
step b_fetch { SELECT pm_fetch('k', 'm'); }
step b_fetch_other { SELECT pm_fetch('free', 'm'); }
step b_fetch_briefly { SET statement_timeout = '50ms'; SELECT pm_fetch('k', 'm'); }
step b_done { }

session holder
setup { SET deadlock_timeout = '10ms'; }
step hold { DO 'BEGIN PERFORM pg_advisory_lock(1); END'; }
step release { DO 'BEGIN PERFORM pg_advisory_unlock(1); END'; }
step holder_fetch { SELECT pm_fetch('k', 'm'); }
step holder_done { }

# The wait ends with the load, not with the loader's transaction.  Other keys do not wait.
permutation hold a_begin a_fetch b_fetch_other b_fetch(a_fetch) release b_fetch a_commit

# If the loader fails a waiter takes over, also if the error is caught.
permutation hold a_fails a_fetch b_fetch(a_fetch) release
permutation hold a_fails a_begin a_fetch_and_catch b_fetch(a_fetch_and_catch) release b_fetch a_commit

# The wait obeys statement_timeout, and takes part in deadlock detection.
permutation hold a_fetch b_fetch_briefly(*) b_done release
permutation hold a_fetch holder_fetch(*) holder_done release
