/*
 * catalog_state.c
 *		Which version of the catalog a result belongs to.
 *
 * Whoever runs DDL need not have loaded partmap, and a new backend has missed all earlier
 * invalidations.  So each backend makes a digest of the catalog's rows, and makes it anew after an
 * invalidation.  Equal catalogs give equal digests, and the digest is part of every result's key.
 *
 * A commit is visible before it sends its invalidations.  In between, a backend's caches can be
 * older or newer than its digest.  A transaction keeps the lock on its ID until it has sent them,
 * so that lock tells when it has "delivered".  test/models/catalog.pml is a model of these rules.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/heapam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/catalog.h"
#include "catalog/pg_aggregate.h"
#include "catalog/pg_amop.h"
#include "catalog/pg_amproc.h"
#include "catalog/pg_auth_members.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_cast.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_conversion.h"
#include "catalog/pg_database.h"
#include "catalog/pg_enum.h"
#include "catalog/pg_index.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_opclass.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_policy.h"
#include "catalog/pg_rewrite.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_ts_config.h"
#include "catalog/pg_ts_config_map.h"
#include "catalog/pg_ts_dict.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "storage/procarray.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "compat.h"
#include "results/catalog_state.h"

/* Temporary tables and VACUUM keep the catalogs of relations busy, and leave the others quiet. */
typedef enum CatalogGroup
{
	BUSY,
	QUIET,
	GROUPS
} CatalogGroup;

/* The column that tells whether a row belongs to a temporary object, or to another database. */
typedef enum Scope
{
	BY_NOTHING,
	BY_SCHEMA,
	BY_RELATION,
	BY_DATABASE,
} Scope;

typedef struct Catalog
{
	Oid relation;
	CatalogGroup group;
	int cache; /* that tells of a change; NO_CACHE if the relation cache does */
	Scope scope;
	Size offset;
} Catalog;

#define NO_CACHE (-1)
#define COLUMN(catalog, name) offsetof(FormData_##catalog, name)

/* All that the parser, the planner and the executor look up, but statistics.  pg_class is first. */
static const Catalog catalogs[] = {
	{RelationRelationId, BUSY, NO_CACHE, BY_SCHEMA, COLUMN(pg_class, relnamespace)},
	{AttributeRelationId, BUSY, NO_CACHE, BY_RELATION, COLUMN(pg_attribute, attrelid)},
	{IndexRelationId, BUSY, NO_CACHE, BY_RELATION, COLUMN(pg_index, indrelid)},
	{InheritsRelationId, BUSY, NO_CACHE, BY_RELATION, COLUMN(pg_inherits, inhrelid)},
	{PolicyRelationId, BUSY, NO_CACHE, BY_RELATION, COLUMN(pg_policy, polrelid)},
	{RewriteRelationId, BUSY, NO_CACHE, BY_RELATION, COLUMN(pg_rewrite, ev_class)},
	{TriggerRelationId, BUSY, NO_CACHE, BY_RELATION, COLUMN(pg_trigger, tgrelid)},
	{TypeRelationId, BUSY, TYPEOID, BY_SCHEMA, COLUMN(pg_type, typnamespace)},
	{ConstraintRelationId, BUSY, CONSTROID, BY_SCHEMA, COLUMN(pg_constraint, connamespace)},
	{NamespaceRelationId, BUSY, NAMESPACEOID, BY_SCHEMA, COLUMN(pg_namespace, oid)},
	{DatabaseRelationId, BUSY, DATABASEOID, BY_DATABASE, COLUMN(pg_database, oid)},
	{ProcedureRelationId, QUIET, PROCOID, BY_SCHEMA, COLUMN(pg_proc, pronamespace)},
	{OperatorRelationId, QUIET, OPEROID, BY_SCHEMA, COLUMN(pg_operator, oprnamespace)},
	{AggregateRelationId, QUIET, AGGFNOID, BY_NOTHING, 0},
	{AccessMethodOperatorRelationId, QUIET, AMOPOPID, BY_NOTHING, 0},
	{AccessMethodProcedureRelationId, QUIET, AMPROCNUM, BY_NOTHING, 0},
	{AuthIdRelationId, QUIET, AUTHOID, BY_NOTHING, 0},
	{AuthMemRelationId, QUIET, AUTHMEMROLEMEM, BY_NOTHING, 0},
	{CastRelationId, QUIET, CASTSOURCETARGET, BY_NOTHING, 0},
	{CollationRelationId, QUIET, COLLOID, BY_NOTHING, 0},
	{ConversionRelationId, QUIET, CONVOID, BY_NOTHING, 0},
	{EnumRelationId, QUIET, ENUMOID, BY_NOTHING, 0},
	{OperatorClassRelationId, QUIET, CLAOID, BY_NOTHING, 0},
	{TSConfigRelationId, QUIET, TSCONFIGOID, BY_NOTHING, 0},
	{TSConfigMapRelationId, QUIET, TSCONFIGMAP, BY_NOTHING, 0},
	{TSDictionaryRelationId, QUIET, TSDICTOID, BY_NOTHING, 0},
};

/* Reading the catalog is held to about a twentieth of the backend's time, after a first burst. */
#define ROWS_PER_MICROSECOND 1
#define BURST_ROWS 5000000

/* How often the digest is begun anew because the catalog has changed meanwhile. */
#define MAX_TRIES 3

typedef struct Digest
{
	uint64 sum;
	List *writers;  /* the xmins that some snapshot may not see, as OIDs */
	uint64 made_at; /* the next transaction ID then */
} Digest;

/* A digest in the making. */
typedef struct Reading
{
	Digest digest;
	Snapshot snapshot;
	TransactionId horizon;
	HTAB *ignored; /* temporary relations, and TOAST tables, which a rewrite replaces */
	Oid last_schema;
	bool last_schema_is_temporary;
} Reading;

CatalogState catalog_state = {.stale = (1 << GROUPS) - 1};

static Digest digests[GROUPS];
static int64 allowance = BURST_ROWS;
static TimestampTz allowance_at;

/* All transactions below "xmax" have delivered, but for those that are pending. */
static struct
{
	uint64 xmax;
	List *pending; /* as OIDs */
} delivery;

static void
on_relation_change(Datum unused, Oid relation)
{
	catalog_state.invalidations++;
	catalog_state.stale |= 1 << BUSY;
}

static void
on_cache_change(Datum group, CompatCacheId cache, uint32 hash)
{
	catalog_state.invalidations++;
	catalog_state.stale |= 1 << DatumGetInt32(group);

	/* The change may be undone before the digest is made again.  A hash of 0 names no change. */
	if (DatumGetInt32(group) == QUIET && hash != 0)
		catalog_state.generation++;
}

/* Starts to count invalidations, unless that has been done. */
void
catalog_state_watch(void)
{
	static bool watching;

	if (watching)
		return;
	watching = true;
	CacheRegisterRelcacheCallback(on_relation_change, 0);
	for (size_t i = 0; i < lengthof(catalogs); i++)
	{
		if (catalogs[i].cache != NO_CACHE)
			CacheRegisterSyscacheCallback(catalogs[i].cache, on_cache_change,
										  Int32GetDatum(catalogs[i].group));
	}
}

static bool
is_temporary_schema(Reading *reading, Oid schema)
{
	if (schema != reading->last_schema)
	{
		reading->last_schema = schema;
		reading->last_schema_is_temporary =
			schema >= FirstNormalObjectId && isAnyTempNamespace(schema);
	}
	return reading->last_schema_is_temporary;
}

/* Whether a lasting relation or type has the name of this temporary one. */
static bool
hides_another(Reading *reading, Relation catalog, const Catalog *kind, Name name)
{
	bool is_class = kind->relation == RelationRelationId;
	bool found = false;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;

	StaticAssertStmt(Anum_pg_class_relname == Anum_pg_type_typname, "one key serves both catalogs");
	ScanKeyInit(&key, Anum_pg_class_relname, BTEqualStrategyNumber, F_NAMEEQ, NameGetDatum(name));
	scan = systable_beginscan(catalog, is_class ? ClassNameNspIndexId : TypeNameNspIndexId, true,
							  reading->snapshot, 1, &key);
	while (!found && HeapTupleIsValid(row = systable_getnext(scan)))
		found = !is_temporary_schema(reading, *(Oid *) ((char *) GETSTRUCT(row) + kind->offset));
	systable_endscan(scan);
	return found;
}

/*
 * Whether an object in this backend's temporary schema can change what a text means.  A run that
 * uses a temporary table or its row type is not stored, so those count only if they hide a name.
 */
static bool
own_temporary_counts(Reading *reading, Relation catalog, const Catalog *kind, HeapTuple row)
{
	Form_pg_type type = (Form_pg_type) GETSTRUCT(row);

	switch (kind->relation)
	{
		case NamespaceRelationId:
			return false;
		case RelationRelationId:
			return hides_another(reading, catalog, kind,
								 &((Form_pg_class) GETSTRUCT(row))->relname);
		case TypeRelationId:
			return !OidIsValid(type->typelem) &&
				   (type->typtype != TYPTYPE_COMPOSITE ||
					hides_another(reading, catalog, kind, &type->typname));
		case ConstraintRelationId:
			return OidIsValid(((Form_pg_constraint) GETSTRUCT(row))->contypid);
		default:
			return true;
	}
}

static bool
is_ignored(Reading *reading, Oid relation)
{
	return relation >= FirstNormalObjectId &&
		   hash_search(reading->ignored, &relation, HASH_FIND, NULL) != NULL;
}

/* The planner finds a lasting table's temporary child, but only in the backend that made it. */
static bool
inheritance_counts(Reading *reading, Form_pg_inherits link)
{
	return !is_ignored(reading, link->inhparent) &&
		   (!is_ignored(reading, link->inhrelid) ||
			isTempNamespace(get_rel_namespace(link->inhrelid)));
}

/* Whether a row is part of the digest. */
static bool
counts(Reading *reading, Relation catalog, const Catalog *kind, HeapTuple row)
{
	Oid owner = *(Oid *) ((char *) GETSTRUCT(row) + kind->offset);

	switch (kind->scope)
	{
		case BY_NOTHING:
			return true;
		case BY_DATABASE:
			return owner == MyDatabaseId;
		case BY_SCHEMA:
			if (owner != PG_TOAST_NAMESPACE && !is_temporary_schema(reading, owner))
				return true;
			if (kind->relation == RelationRelationId)
				(void) hash_search(reading->ignored, &((Form_pg_class) GETSTRUCT(row))->oid,
								   HASH_ENTER, NULL);
			return isTempNamespace(owner) && own_temporary_counts(reading, catalog, kind, row);
		case BY_RELATION:
			/* The planner trusts a unique index. */
			if (kind->relation == IndexRelationId && !((Form_pg_index) GETSTRUCT(row))->indisunique)
				return false;
			if (kind->relation == InheritsRelationId)
				return inheritance_counts(reading, (Form_pg_inherits) GETSTRUCT(row));
			return !is_ignored(reading, owner);
	}
	return true;
}

static uint64
add_column(uint64 hash, Relation catalog, HeapTuple row, AttrNumber column)
{
	bool is_null;
	Datum value = heap_getattr(row, column, RelationGetDescr(catalog), &is_null);
	const struct varlena *bytes = (struct varlena *) DatumGetPointer(value);

	return is_null ? hash
				   : hash_bytes_extended((const unsigned char *) bytes, VARSIZE_ANY(bytes), hash);
}

/* By its contents, so that TRUNCATE and VACUUM FULL concern only the results that read the table.
 */
static uint64
hash_relation(Relation catalog, HeapTuple row)
{
	Form_pg_class form = (Form_pg_class) GETSTRUCT(row);
	uint32 fields[] = {form->oid,     form->relnamespace,   form->relowner,
					   form->relkind, form->relrowsecurity, form->relforcerowsecurity};
	uint64 hash = hash_bytes_extended((const unsigned char *) fields, sizeof(fields), 0);

	hash = hash_bytes_extended((const unsigned char *) NameStr(form->relname),
							   (int) strlen(NameStr(form->relname)), hash);
	hash = add_column(hash, catalog, row, Anum_pg_class_relacl);
	return add_column(hash, catalog, row, Anum_pg_class_reloptions);
}

/* A row goes by its first columns and by the transaction that wrote it. */
static uint64
hash_version(Reading *reading, const Catalog *kind, HeapTuple row)
{
	TransactionId xmin = HeapTupleHeaderGetXmin(row->t_data);
	uint32 fields[] = {0, 0, HeapTupleHeaderGetRawXmin(row->t_data)};
	List *writers = reading->digest.writers;

	if (TransactionIdIsNormal(xmin) && !TransactionIdPrecedes(xmin, reading->horizon) &&
		(writers == NIL || llast_oid(writers) != xmin))
		reading->digest.writers = lappend_oid(writers, xmin);
	memcpy(fields, GETSTRUCT(row), 2 * sizeof(uint32));
	return hash_bytes_extended((const unsigned char *) fields, sizeof(fields), kind->relation);
}

static void
read_catalog(Reading *reading, const Catalog *kind)
{
	Relation catalog = table_open(kind->relation, AccessShareLock);
	TableScanDesc scan = table_beginscan_strat(catalog, reading->snapshot, 0, NULL, true, false);
	HeapTuple row;

	while (HeapTupleIsValid(row = heap_getnext(scan, ForwardScanDirection)))
	{
		allowance--;
		if (counts(reading, catalog, kind, row))
			reading->digest.sum += kind->relation == RelationRelationId
									   ? hash_relation(catalog, row)
									   : hash_version(reading, kind, row);
	}
	table_endscan(scan);
	table_close(catalog, AccessShareLock);
}

static void
read_group(CatalogGroup group)
{
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "partmap catalog", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(Oid), .hcxt = scratch};
	Reading reading = {
		.snapshot = RegisterSnapshot(GetLatestSnapshot()),
		.horizon = GetOldestNonRemovableTransactionId(NULL),
		.ignored = hash_create("ignored", 256, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT)};

	for (size_t i = 0; i < lengthof(catalogs); i++)
	{
		if (catalogs[i].group == group)
			read_catalog(&reading, &catalogs[i]);
	}
	UnregisterSnapshot(reading.snapshot);
	list_sort(reading.digest.writers, list_oid_cmp);
	list_deduplicate_oid(reading.digest.writers);
	reading.digest.made_at = U64FromFullTransactionId(ReadNextFullTransactionId());

	MemoryContextSwitchTo(TopMemoryContext);
	reading.digest.writers = list_copy(reading.digest.writers);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
	list_free(digests[group].writers);
	if (digests[group].sum != reading.digest.sum)
		catalog_state.generation++;
	digests[group] = reading.digest;
	catalog_state.digest = digests[BUSY].sum + digests[QUIET].sum;
}

/* An invalidation that comes during the reading marks the group again, and so does an error. */
static void
refresh_group(CatalogGroup group)
{
	catalog_state.stale &= ~(1 << group);
	PG_TRY();
	{
		read_group(group);
	}
	PG_CATCH();
	{
		catalog_state.stale |= 1 << group;
		PG_RE_THROW();
	}
	PG_END_TRY();
}

static bool
may_afford_reading(void)
{
	TimestampTz now = GetCurrentTimestamp();

	allowance = Min(allowance + Max(now - allowance_at, 0) * ROWS_PER_MICROSECOND, BURST_ROWS);
	allowance_at = now;
	return allowance > 0;
}

/* Takes in all invalidations that have been sent.  Returns whether the digest is up to date. */
static bool
refresh(void)
{
	AcceptInvalidationMessages();
	for (int tries = 0; catalog_state.stale != 0; tries++)
	{
		if (tries == MAX_TRIES || !may_afford_reading())
			return false;
		catalog_state_watch();
		for (CatalogGroup group = 0; group < GROUPS; group++)
		{
			if (catalog_state.stale & 1 << group)
				refresh_group(group);
		}
	}
	return true;
}

/* Whether nobody holds the lock on a transaction ID.  The first to find that tells the others. */
static bool
has_delivered(uint64 xid)
{
	pg_atomic_uint64 *known = &stamps_boards()->delivered[xid % DELIVERED_XIDS];
	LOCKTAG tag;

	if (pg_atomic_read_u64(known) == xid)
		return true;
	SET_LOCKTAG_TRANSACTION(tag, (TransactionId) xid);
	if (LockAcquire(&tag, ShareLock, false, true) == LOCKACQUIRE_NOT_AVAIL)
		return false;
	LockRelease(&tag, ShareLock, false);
	pg_atomic_write_u64(known, xid);
	return true;
}

static bool
is_running_at_top(Snapshot snapshot, TransactionId xid)
{
	for (uint32 i = 0; i < snapshot->xcnt; i++)
	{
		if (snapshot->xip[i] == xid)
			return true;
	}
	return xid == GetTopTransactionIdIfAny() || !TransactionIdPrecedes(xid, snapshot->xmax);
}

static void
add_pending(TransactionId xid)
{
	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

	delivery.pending = lappend_oid(delivery.pending, xid);
	MemoryContextSwitchTo(caller);
}

/* For a backend that has missed too many transactions to ask after each. */
static void
start_over(Snapshot snapshot)
{
	LockData *locks = GetLockStatusData();

	delivery.xmax = 0;
	list_free(delivery.pending);
	delivery.pending = NIL;
	for (int i = 0; i < locks->nelements; i++)
	{
		if (locks->locks[i].locktag.locktag_type == LOCKTAG_TRANSACTION)
			add_pending(locks->locks[i].locktag.locktag_field1);
	}
	pfree(locks->locks);

	/* A transaction has its ID a moment before it has the lock. */
	for (uint32 i = 0; i < snapshot->xcnt; i++)
		add_pending(snapshot->xip[i]);
}

/* Whether a transaction must be asked after again.  Clears "all" if the snapshot cannot wait. */
static bool
stays_pending(const StampView *view, uint64 xid, bool *all)
{
	if (!TransactionIdIsNormal((TransactionId) xid))
		return false;
	if (xid >= view->xmin && is_running_at_top(view->snapshot, (TransactionId) xid))
		return true;

	/* One that is not finished is a subtransaction, and its parent is pending. */
	if (has_delivered(xid) || !stamps_is_finished(view, xid))
		return false;
	*all = false;
	return true;
}

/* Whether every transaction that is finished in the snapshot has sent its invalidations. */
static bool
all_have_delivered(const StampView *view)
{
	uint64 xmax = stamps_widen(view->snapshot->xmax, view->xmin);
	bool all = true;
	ListCell *cell;

	if (delivery.xmax == 0 || xmax > delivery.xmax + DELIVERED_XIDS)
	{
		start_over(view->snapshot);
		delivery.xmax = xmax;
	}
	foreach(cell, delivery.pending)
	{
		if (!stays_pending(view, stamps_widen(lfirst_oid(cell), xmax), &all))
			delivery.pending = foreach_delete_current(delivery.pending, cell);
	}
	for (; delivery.xmax < xmax; delivery.xmax++)
	{
		if (stays_pending(view, delivery.xmax, &all))
			add_pending((TransactionId) delivery.xmax);
	}
	pg_read_barrier();
	return all;
}

static bool
sees_all_rows(const StampView *view, const Digest *digest)
{
	ListCell *cell;

	if (view->xmin >= digest->made_at)
		return true;
	foreach(cell, digest->writers)
	{
		if (!stamps_is_finished(view, stamps_widen(lfirst_oid(cell), digest->made_at)))
			return false;
	}
	return true;
}

/*
 * Brings the digest up to date, and returns whether a snapshot may use results under it.  It may
 * not if it sees a commit that the digest could lack, such as one that disabled a trigger; nor if
 * it is older than a row in the digest, such as that of a trigger which was enabled again.
 */
bool
catalog_state_admit(const StampView *view)
{
	return all_have_delivered(view) && refresh() && sees_all_rows(view, &digests[BUSY]) &&
		   sees_all_rows(view, &digests[QUIET]);
}

/* After a run: whether all that it can have looked up agrees with the digest of its beginning. */
bool
catalog_state_confirm(uint64 generation)
{
	StampView now = stamps_view_of(GetLatestSnapshot());

	return all_have_delivered(&now) && refresh() && catalog_state.generation == generation;
}
