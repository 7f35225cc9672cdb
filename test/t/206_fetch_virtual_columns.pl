# A trigger would see NULL for a virtual column and so delete the wrong key.  A template refuses it.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('virtual_columns');

plan skip_all => 'virtual columns need PostgreSQL 18' if $node->pg_version->major < 18;

sql(
	$node, q{
	CREATE TABLE t (id integer, twice integer GENERATED ALWAYS AS (id * 2) VIRTUAL);
	CREATE TRIGGER forget AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION pm_invalidate('pm_default', '{id}');
});
is(sqlstate($node, 'INSERT INTO t VALUES (1)'), '00000', 'a table may have a virtual column');

sql($node, q{CREATE TRIGGER faulty AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION pm_invalidate('pm_default', '{twice}')});
is(sqlstate($node, 'INSERT INTO t VALUES (1)'), '0A000', 'but a template may not name it');

done_testing();
