\echo Use "CREATE EXTENSION test_faults" to load this file. \quit

CREATE FUNCTION take_dsm_slots() RETURNS integer
AS 'MODULE_PATHNAME' LANGUAGE c;

CREATE FUNCTION dirty_dsm(bytes bigint) RETURNS boolean
AS 'MODULE_PATHNAME' LANGUAGE c STRICT;

CREATE FUNCTION take_slack() RETURNS bigint
AS 'MODULE_PATHNAME' LANGUAGE c;

CREATE FUNCTION leave_other_layout() RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c;

CREATE FUNCTION hold_shard(handle bigint, shards integer, shard integer, shared boolean) RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c STRICT;

CREATE FUNCTION hold_gate(map regclass) RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c STRICT;

CREATE FUNCTION hold_dsm_list() RETURNS void
AS 'MODULE_PATHNAME' LANGUAGE c;
