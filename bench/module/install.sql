-- Switches a database that has run setup.sql to the module, whose path is in the variable "module".
--
-- The extension's library exports only its SQL functions, so the module is that library linked again
-- with the loops added.  A backend must not load both, so here the extension's functions move too.

UPDATE pg_proc SET probin = :'module' WHERE probin = '$libdir/partmap';

-- A NULL map stands for the dshash table.
CREATE FUNCTION bench.loop(start timestamptz, seconds float8, map regclass, operation text,
                           keys integer, value_size integer, OUT calls bigint, OUT elapsed float8)
    AS :'module', 'partmap_bench_loop' LANGUAGE c;

CREATE FUNCTION bench.pass(map regclass, operation text, keys integer, value_size integer)
    RETURNS bigint AS :'module', 'partmap_bench_pass' LANGUAGE c;

CREATE FUNCTION bench.dshash_create(bytes bigint, huge_pages boolean)
    RETURNS void AS :'module', 'partmap_bench_dshash_create' LANGUAGE c STRICT;
