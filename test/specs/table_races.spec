# UPDATE and DELETE against a change that comes between their read and their write.  The session
# "slow" reads an item, and then waits in pause() until "fast" lets it go.

setup
{
	CREATE FOREIGN TABLE raced (key text, value integer, ttl interval, expires_at timestamptz)
		SERVER partmap OPTIONS (size '1MB');
	CREATE FOREIGN TABLE raced_idle (key text, value integer, expires_at timestamptz)
		SERVER partmap OPTIONS (size '1MB', ttl '1 hour', sliding 'true');
	CREATE FUNCTION pause(integer) RETURNS boolean LANGUAGE sql
		AS 'SELECT pg_advisory_xact_lock_shared(1); SELECT true';
	CREATE TABLE raced_rows AS SELECT 'a' AS k, 0 AS n;
	CREATE ROLE regress_raced;
	GRANT ALL ON raced TO regress_raced;
}
setup
{
	INSERT INTO raced VALUES ('a', 1, '1 hour'), ('b', 5, '1 hour');
	INSERT INTO raced_idle VALUES ('a', 1, now() + '30 min');
}

teardown
{
	DROP FOREIGN TABLE raced, raced_idle;
	DROP FUNCTION pause;
	DROP TABLE raced_rows;
	DROP ROLE regress_raced;
}

session slow
step add { UPDATE raced SET value = value + 10 WHERE key = 'a' AND pause(value) RETURNING value; }
step add_for_state
{
	DO $$ BEGIN
		UPDATE raced SET value = value + 10 WHERE key = 'a' AND pause(value);
	EXCEPTION WHEN OTHERS THEN
		RAISE NOTICE '%', SQLSTATE;
	END $$;
}
step extend { UPDATE raced SET expires_at = expires_at + '1 hour' WHERE key = 'a' AND pause(value); }
step unlock { DELETE FROM raced WHERE key = 'a' AND value = 1 AND pause(value) RETURNING value; }
step add_idle { UPDATE raced_idle SET value = value + 10 WHERE pause(value) RETURNING value; }
step extend_idle { UPDATE raced_idle SET expires_at = expires_at + '1 min' WHERE pause(value); }
step lock_row { SELECT k, value FROM raced_rows JOIN raced ON key = ANY (ARRAY[k]) FOR UPDATE; }
step become_user { SET ROLE regress_raced; }
step insert { INSERT INTO raced VALUES ('a', 2); }
teardown { RESET ROLE; }

session fast
setup { SELECT FROM pg_advisory_lock(1); }
step add_first { UPDATE raced SET value = value + 100 WHERE key = 'a'; }
step take_over { SELECT pm_delete('a', 'raced'), pm_add('a', 2, '1 hour', 'raced'); }
step set_other_key { UPDATE raced SET value = 6 WHERE key = 'b'; }
step extend_first { UPDATE raced SET expires_at = expires_at + '1 day' WHERE key = 'a'; }
step delete { DELETE FROM raced WHERE key = 'a'; }
step hit { SELECT pm_get('a', 'raced_idle'); }
step change_row { BEGIN; UPDATE raced_rows SET n = 1; }
step repoint_row { BEGIN; UPDATE raced_rows SET k = 'c'; }
step commit { COMMIT; }
step revoke { REVOKE UPDATE ON raced FROM regress_raced; }
step go { SELECT FROM pg_advisory_unlock(1); }
step show { SELECT value, expires_at > now() + '1 day' AS extended FROM raced WHERE key = 'a'; }
teardown { SELECT FROM pg_advisory_unlock_all(); }

# No update is lost, be it of the value or of the deadline.
permutation add_for_state add_first go show
permutation extend extend_first go show

# An item that is gone is not brought back, and other keys are no conflict.
permutation add delete go show
permutation add set_other_key go show

# A lock is not released for a holder who has lost it, but is for one who has renewed it.
permutation unlock take_over go show
permutation unlock extend_first go show
permutation unlock set_other_key go show

# In a sliding map a hit is a conflict only for a statement that sets the deadline.
permutation add_idle hit go
permutation extend_idle hit go

# When a table's row changes under FOR UPDATE, its join with the map is checked again.
permutation change_row lock_row commit
permutation repoint_row lock_row commit

# A REVOKE reaches an open connection.
permutation become_user insert revoke insert
