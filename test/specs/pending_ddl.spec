# A map may change between a write and its commit.  The writer holds up nobody, and still invalidates.

setup
{
	CREATE TABLE t (id text, v text);
	INSERT INTO t VALUES ('k', 'old'), ('other', 'kept');
	CREATE FUNCTION load(key text) RETURNS text STABLE RETURN (SELECT v FROM t WHERE id = key);
	CREATE FUNCTION shout(key text) RETURNS text STABLE RETURN upper(load(key));
	CREATE FOREIGN TABLE m (key text, value text)
		SERVER partmap OPTIONS (size '1MB', loader 'public.load');
	CREATE TRIGGER forget AFTER UPDATE ON t
		FOR EACH ROW EXECUTE FUNCTION pm_invalidate('m', E'\173id\175'); -- a brace would end the block
}
teardown
{
	SET client_min_messages = warning;
	DROP FOREIGN TABLE IF EXISTS m;
	DROP FUNCTION shout, load;
	DROP TABLE t;
}

session writer
step update { BEGIN; UPDATE t SET v = 'new' WHERE id = 'k'; }
step commit { COMMIT; }

session dba
step begin { BEGIN; }
step resize { ALTER FOREIGN TABLE m OPTIONS (SET size '4MB', ADD partitioner 'crc32'); }
step new_loader { ALTER FOREIGN TABLE m OPTIONS (SET loader 'public.shout'); }
step spoil { ALTER FOREIGN TABLE m ADD COLUMN odd text; }
step mend { ALTER FOREIGN TABLE m DROP COLUMN odd; }
step drop { DROP FOREIGN TABLE m; }
step create
{
	CREATE FOREIGN TABLE m (key text, value text)
		SERVER partmap OPTIONS (size '1MB', loader 'public.load');
}
step undo { ROLLBACK; }

session reader
step fetch
{
	SELECT pm_count('m') AS items, pm_fetch('k', 'm') AS k, pm_fetch('other', 'm') AS other;
}
step table { SELECT v FROM t WHERE id = 'k'; }

# The map gets its first segment, or another.
permutation update fetch commit fetch
permutation fetch update resize fetch commit fetch
permutation fetch update resize commit fetch
permutation fetch update new_loader fetch commit fetch

# It is dropped, and perhaps made again.
permutation fetch update drop commit table
permutation fetch update drop create fetch commit fetch

# The commit waits to learn whether a drop stands.
permutation fetch update begin drop commit undo fetch

# A map that is out of order keeps its items, so the commit fails.
permutation fetch update spoil commit mend fetch table
