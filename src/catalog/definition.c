/*
 * definition.c
 *		Reads a map's columns and options from the catalog.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/parallel.h"
#include "access/reloptions.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_database.h"
#include "catalog/pg_foreign_table.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "common/relpath.h"
#include "foreign/foreign.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "compat.h"
#include "catalog/definition.h"

static const struct
{
	const char *name;
	Oid type; /* invalid: any */
} columns[MAP_COLUMNS] = {
	[COLUMN_KEY] = {"key", TEXTOID},
	[COLUMN_VALUE] = {"value", InvalidOid},
	[COLUMN_TTL] = {"ttl", INTERVALOID},
	[COLUMN_EXPIRES_AT] = {"expires_at", TIMESTAMPTZOID},
	[COLUMN_UPDATED_AT] = {"updated_at", TIMESTAMPTZOID},
	[COLUMN_ACCESSED_AT] = {"accessed_at", TIMESTAMPTZOID},
	[COLUMN_ACCESS_COUNT] = {"access_count", INT8OID},
	[COLUMN_VERSION] = {"version", INT8OID},
	[COLUMN_ORIGIN] = {"origin", TEXTOID},
	[COLUMN_SIZE] = {"size", INT4OID},
	[COLUMN_SHARD] = {"shard", INT4OID},
};

/*
 * Tells apart the databases that have had an OID, by the file that CREATE DATABASE writes once.
 * 0 if there is no such database.
 */
uint64
database_incarnation(Oid database)
{
	HeapTuple tuple = SearchSysCache1(DATABASEOID, ObjectIdGetDatum(database));
	struct stat status;
	char *path;

	if (!HeapTupleIsValid(tuple))
		return 0;
	path =
		psprintf("%s/PG_VERSION",
				 GetDatabasePath(database, ((Form_pg_database) GETSTRUCT(tuple))->dattablespace));
	ReleaseSysCache(tuple);

	if (stat(path, &status) != 0)
	{
		if (errno == ENOENT)
			return 0;
		ereport(ERROR, errcode_for_file_access(), errmsg("could not stat file \"%s\": %m", path));
	}
	return hash_combine64(status.st_ino, compat_modified_at_ns(&status)) | 1;
}

/* Whether a relation is a map, going by its wrapper's code: servers and wrappers can be renamed. */
bool
definition_is_map(Oid relation)
{
	HeapTuple tuple = SearchSysCache1(FOREIGNTABLEREL, ObjectIdGetDatum(relation));
	Oid server;
	Oid validator;
	char *module;
	char *symbol;

	if (!HeapTupleIsValid(tuple))
		return false;
	server = ((Form_pg_foreign_table) GETSTRUCT(tuple))->ftserver;
	ReleaseSysCache(tuple);

	validator = GetForeignDataWrapper(GetForeignServer(server)->fdwid)->fdwvalidator;
	if (!OidIsValid(validator))
		return false;
	fmgr_symbol(validator, &module, &symbol);
	return symbol != NULL && strcmp(symbol, "partmap_validator") == 0;
}

/*
 * Opens a relation that the caller has locked, or returns NULL if it is gone.  Close it with
 * RelationClose().  Unlike relation_open(), this does not count as a use of a temporary relation,
 * which would rule out PREPARE TRANSACTION: the relation may well be another connection's.
 */
Relation
definition_open_relation(Oid relation)
{
	return SearchSysCacheExists1(RELOID, ObjectIdGetDatum(relation))
			   ? RelationIdGetRelation(relation)
			   : NULL;
}

/*
 * Whether this transaction may have created, altered or dropped the relation, all of which take
 * this lock.  A parallel worker cannot see its leader's locks, so it must assume so.
 */
bool
definition_may_be_uncommitted(Oid relation)
{
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, relation);
	return IsParallelWorker() || compat_lock_held(&tag, AccessExclusiveLock);
}

/* Enters a column in the definition, or reports at elevel why a map cannot have it. */
static bool
load_column(Relation relation, Form_pg_attribute attribute, MapDefinition *definition, int elevel)
{
	const char *name = NameStr(attribute->attname);
	int column = 0;

	while (column < MAP_COLUMNS && strcmp(name, columns[column].name) != 0)
		column++;
	if (column == MAP_COLUMNS)
	{
		ereport(elevel, errcode(ERRCODE_INVALID_TABLE_DEFINITION),
				errmsg("map \"%s\" cannot have a column \"%s\"", RelationGetRelationName(relation),
					   name),
				errhint("A map has key and value, and may have ttl, expires_at, updated_at, "
						"accessed_at, access_count, version, origin, size and shard."));
		return false;
	}
	if (column == COLUMN_VALUE)
		definition->value = (ValueColumn){value_type(attribute->atttypid), attribute->atttypmod};
	else if (attribute->atttypid != columns[column].type)
	{
		ereport(elevel, errcode(ERRCODE_DATATYPE_MISMATCH),
				errmsg("column \"%s\" of map \"%s\" has type %s", name,
					   RelationGetRelationName(relation), format_type_be(attribute->atttypid)),
				errhint("Change its type to %s.", format_type_be(columns[column].type)));
		return false;
	}
	definition->attnums[column] = attribute->attnum;
	return true;
}

static bool
load_columns(Relation relation, MapDefinition *definition, int elevel)
{
	TupleDesc descriptor = RelationGetDescr(relation);

	for (int i = 0; i < descriptor->natts; i++)
	{
		Form_pg_attribute attribute = TupleDescAttr(descriptor, i);

		if (!attribute->attisdropped && !load_column(relation, attribute, definition, elevel))
			return false;
	}
	for (int column = COLUMN_KEY; column <= COLUMN_VALUE; column++)
	{
		if (definition->attnums[column] != InvalidAttrNumber)
			continue;
		ereport(elevel, errcode(ERRCODE_INVALID_TABLE_DEFINITION),
				errmsg("map \"%s\" has no column \"%s\"", RelationGetRelationName(relation),
					   columns[column].name),
				errhint("A map needs a column key of type text, and a column value of any type."));
		return false;
	}
	return true;
}

static void
read_options(HeapTuple tuple, MapDefinition *definition)
{
	bool is_null;
	Datum options =
		SysCacheGetAttr(FOREIGNTABLEREL, tuple, Anum_pg_foreign_table_ftoptions, &is_null);

	options_parse(is_null ? NIL : untransformRelOptions(options), &definition->options);
	definition->options_xmin = HeapTupleHeaderGetRawXmin(tuple->t_data);
}

/* Reads the options that this transaction has replaced, unless it created the map. */
static void
read_replaced_options(Oid relation, MapDefinition *definition)
{
	Relation catalog = table_open(ForeignTableRelationId, AccessShareLock);
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_foreign_table_ftrelid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(relation));
	scan = systable_beginscan(catalog, ForeignTableRelidIndexId, true, SnapshotAny, 1, &key);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		HeapTupleHeader header = tuple->t_data;

		if (!TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(header)) &&
			(header->t_infomask & HEAP_XMAX_INVALID) == 0 &&
			TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetUpdateXid(header)))
			read_options(tuple, definition);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
}

/*
 * Options take effect at commit, so that a rolled-back ALTER can have lost no item.  The loader
 * and the seal are exceptions: they belong to the format, and another format has its own segment.
 */
static void
load_options(Oid relation, MapDefinition *definition)
{
	HeapTuple tuple = SearchSysCache1(FOREIGNTABLEREL, ObjectIdGetDatum(relation));

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for foreign table %u", relation);
	read_options(tuple, definition);
	if (TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(tuple->t_data)))
	{
		MapOptions own = definition->options;

		definition->uncommitted = true;
		read_replaced_options(relation, definition);
		definition->options.loader_schema = own.loader_schema;
		definition->options.loader_name = own.loader_name;
		definition->options.sealed = own.sealed;
	}
	ReleaseSysCache(tuple);
}

/*
 * The owner chooses the loader's name, and could choose one whose hash collides.  So the base type,
 * which decides how stored bytes are read, is in the format as it is.
 *
 * Saved files hold the format, so a release that computes it otherwise cannot load them.
 */
static uint64
format_of(Relation relation, const MapDefinition *definition)
{
	/*
	 * The row type tells apart two relations that had the same OID, and a column's number tells it
	 * from a dropped one of the same name.
	 */
	Oid types[] = {relation->rd_rel->reltype, definition->value.type->oid,
				   (Oid) definition->value.typmod, (Oid) definition->attnums[COLUMN_KEY],
				   (Oid) definition->attnums[COLUMN_VALUE]};
	uint64 hash = hash_bytes_extended((const unsigned char *) types, sizeof(types), 0);

	hash = hash_bytes_extended((const unsigned char *) &definition->options.loader_schema,
							   sizeof(NameData), hash);
	hash = hash_bytes_extended((const unsigned char *) &definition->options.loader_name,
							   sizeof(NameData), hash);

	/*
	 * A sealed map has 0 in place of the type, so it never shares a segment with an unsealed one,
	 * whatever the hash.  The low bit keeps its format from being 0 too, and the next one frees
	 * the segment of a map whose results pass to the pool.
	 */
	if (definition->options.sealed)
		return (uint32) hash << 2 | (options_use_pool(&definition->options) ? 3 : 1);
	return (uint64) definition->value.type->base << 32 | (uint32) hash;
}

/*
 * Reads a map's definition.  The caller holds a lock on the relation.  If it is no valid map, this
 * reports that at elevel and returns false.
 */
bool
definition_load(Relation relation, MapDefinition *definition, int elevel)
{
	*definition = (MapDefinition){.owner = relation->rd_rel->relowner};
	if (!definition_is_map(RelationGetRelid(relation)))
	{
		ereport(elevel, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not a map", RelationGetRelationName(relation)),
				errhint("Make a map with CREATE FOREIGN TABLE ... SERVER partmap."));
		return false;
	}
	if (!load_columns(relation, definition, elevel))
		return false;
	load_options(RelationGetRelid(relation), definition);
	if (relation->rd_rel->relpersistence == RELPERSISTENCE_TEMP || definition->options.sealed)
		definition->options.save = false;
	definition->format = format_of(relation, definition);
	return true;
}
