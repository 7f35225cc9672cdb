# postgres_fdw finds the rows of a joined UPDATE or DELETE again by their ctid.
use strict;
use warnings;
use PartmapTest;
use Test::More;

my $node = start_node('remote');
my ($host, $port) = ($node->host, $node->port);

plan skip_all => 'this PostgreSQL has no postgres_fdw'
  if sqlstate($node, 'CREATE EXTENSION postgres_fdw') ne '00000';

sql($node, <<"SQL");
CREATE FOREIGN TABLE map (key text, value integer) SERVER partmap OPTIONS (size '8MB', shards '32');
INSERT INTO map SELECT 'k' || i, 1 FROM generate_series(1, 1000) i;
CREATE SERVER itself FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '$host', port '$port', dbname 'postgres');
CREATE USER MAPPING FOR CURRENT_USER SERVER itself;
CREATE FOREIGN TABLE remote (key text, value integer) SERVER itself OPTIONS (table_name 'map');
CREATE TABLE wanted AS SELECT 'k1' AS k;
SQL

sql($node, 'UPDATE remote SET value = 2 FROM wanted WHERE key = k');
is(sql($node, 'SELECT key FROM map WHERE value = 2'), 'k1', 'one item is updated');
sql($node, 'DELETE FROM remote USING wanted WHERE key = k');
is(sql($node, 'SELECT count(*), max(value) FROM map'), '999|1', 'one item is deleted');
done_testing();
