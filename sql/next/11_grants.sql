
-- Granting on a whole schema

-- GRANT ... ON ALL TABLES fails at a table on which the grantor has no privilege, and only warns
-- at one on which it has any.  REFERENCES allows nothing, as no foreign key can point at a map.
GRANT REFERENCES ON pm_default TO PUBLIC;

-- That has recorded all of the map's grants as the extension's own, and pg_dump leaves those out.
-- This takes the users' grants off the record, with the dependencies that PostgreSQL 17 and later
-- keep for it.
UPDATE pg_catalog.pg_init_privs
SET initprivs = pg_catalog.array_append(
	pg_catalog.acldefault('r', map.relowner),
	pg_catalog.makeaclitem(0::pg_catalog.oid, map.relowner, 'REFERENCES', false))
FROM pg_catalog.pg_class map
WHERE map.oid = 'pm_default'::pg_catalog.regclass::pg_catalog.oid
	AND classoid = map.tableoid AND objoid = map.oid AND objsubid = 0;

DELETE FROM pg_catalog.pg_shdepend
USING pg_catalog.pg_class map, pg_catalog.pg_database db
WHERE map.oid = 'pm_default'::pg_catalog.regclass::pg_catalog.oid
	AND db.datname = pg_catalog.current_database()
	AND dbid = db.oid AND classid = map.tableoid AND objid = map.oid AND objsubid = 0
	AND deptype = 'i' AND refobjid <> map.relowner;
