/*
 * trigger.c
 *		The trigger that watches a table, and the tags that it and readers agree on.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/relation.h"
#include "access/table.h"
#include "access/transam.h"
#include "access/xact.h"
#include "catalog/pg_index.h"
#include "catalog/pg_language.h"
#include "catalog/pg_trigger.h"
#include "parser/parse_relation.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/varlena.h"

#include "compat.h"
#include "results/stamps.h"
#include "results/trigger.h"

#define EVERY_ROW_CHANGE                                                                           \
	(TRIGGER_TYPE_ROW | TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE)

/* After so many stamps of one table's rows, a transaction sets the one for all its rows. */
#define MAX_ROW_STAMPS 3000

static HTAB *by_relation;
static TableWatch *recent[64];
static uint64 invalidations;

/* The names in one of the trigger's lists of columns.  NIL if it is empty or no such list. */
List *
trigger_split_columns(const char *argument)
{
	List *names;

	return SplitIdentifierString(pstrdup(argument), ',', &names) ? names : NIL;
}

/* Makes one of the trigger's lists of columns from their names. */
char *
trigger_join_columns(List *names)
{
	StringInfoData text;
	ListCell *cell;

	initStringInfo(&text);
	foreach(cell, names)
		appendStringInfo(&text, "%s%s", text.len > 0 ? "," : "", quote_identifier(lfirst(cell)));
	return text.data;
}

/* Goes by the code, since the function's name and schema can be changed. */
static bool
is_stamp_function(Oid function)
{
	char *module;
	char *symbol;

	/* Another table's trigger can be dropped with its function at any moment. */
	if (!SearchSysCacheExists1(PROCOID, ObjectIdGetDatum(function)))
		return false;
	fmgr_symbol(function, &module, &symbol);
	return symbol != NULL && strcmp(symbol, STAMP_TRIGGER_FUNCTION) == 0;
}

static bool
is_written_in_c(Oid function)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Oid language;

	if (!HeapTupleIsValid(tuple))
		return false;
	language = ((Form_pg_proc) GETSTRUCT(tuple))->prolang;
	ReleaseSysCache(tuple);
	return language == INTERNALlanguageId || language == ClanguageId;
}

/*
 * Whether a type, or what it is made of, cannot be relied on to hash.  A row type can gain a field
 * that has no hash function, and within an array or a range "name" ignores collations.
 */
static bool
has_unreliable_hash(Oid type)
{
	Oid base = getBaseType(type);
	Oid part = type_is_multirange(base) ? get_multirange_range(base)
			   : type_is_range(base)    ? get_range_subtype(base)
										: get_element_type(base);

	return type_is_rowtype(base) ||
		   !is_written_in_c(lookup_type_cache(base, TYPECACHE_HASH_PROC)->hash_proc) ||
		   (OidIsValid(part) && (getBaseType(part) == NAMEOID || has_unreliable_hash(part)));
}

/* The hash function and operator family of a column, or NULL if rows cannot be told apart by it. */
TypeCacheEntry *
column_hashing(Form_pg_attribute column)
{
	if (compat_is_virtual(column) || has_unreliable_hash(column->atttypid))
		return NULL;
	return lookup_type_cache(column->atttypid, TYPECACHE_HASH_PROC | TYPECACHE_HASH_OPFAMILY);
}

static bool
has_column(const TagColumns *list, AttrNumber number)
{
	for (int i = 0; i < list->count; i++)
	{
		if (list->columns[i].number == number)
			return true;
	}
	return false;
}

static bool
has_unique_index(Relation table, const TagColumns *list)
{
	bool found = false;
	ListCell *cell;

	foreach(cell, RelationGetIndexList(table))
	{
		HeapTuple tuple = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(lfirst_oid(cell)));
		Form_pg_index index;
		bool covered;

		if (!HeapTupleIsValid(tuple))
			continue;
		index = (Form_pg_index) GETSTRUCT(tuple);
		covered = index->indisunique;
		for (int i = 0; covered && i < index->indnkeyatts; i++)
			covered = has_column(list, index->indkey.values[i]);
		found |= covered;
		ReleaseSysCache(tuple);
	}
	return found;
}

/* Adds one of a trigger's lists of columns, unless it is known or a column has been dropped. */
static void
add_list(TableWatch *watch, Relation table, List *names)
{
	TagColumns list = {.start = (uint64) MyDatabaseId << 32 | watch->relation};
	ListCell *cell;

	if (names == NIL || list_length(names) > MAX_TAG_COLUMNS)
		return;
	foreach(cell, names)
	{
		int number = attnameAttNum(table, lfirst(cell), false);
		TagColumn *column = &list.columns[list.count++];
		Form_pg_attribute attribute;
		TypeCacheEntry *type;

		if (number == InvalidAttrNumber)
			return;
		attribute = TupleDescAttr(RelationGetDescr(table), number - 1);
		type = column_hashing(attribute);
		if (type == NULL)
		{
			watch->has_unhashable = true;
			return;
		}
		*column = (TagColumn){
			.number = number, .collation = attribute->attcollation, .family = type->hash_opf};
		fmgr_info(type->hash_proc, &column->hash);
		list.start = tag_add_hash(list.start, number);
	}
	foreach(cell, watch->lists)
	{
		if (((TagColumns *) lfirst(cell))->start == list.start)
			return;
	}
	list.unique = has_unique_index(table, &list);
	watch->lists = lappend(watch->lists, memcpy(palloc(sizeof(list)), &list, sizeof(list)));
}

static void
read_version(TableWatch *watch)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(watch->relation));
	uint64 next = U64FromFullTransactionId(ReadNextFullTransactionId());

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for relation %u", watch->relation);
	watch->version = HeapTupleHeaderGetRawXmin(tuple->t_data);
	watch->visible_from = stamps_widen(watch->version, next);

	/* One that seems to lie ahead is from a cached row that has long been frozen. */
	if (!TransactionIdIsNormal(HeapTupleHeaderGetXmin(tuple->t_data)) ||
		watch->visible_from >= next)
		watch->visible_from = 0;
	ReleaseSysCache(tuple);
}

/* Nothing is assumed of the trigger that was once made: it can be disabled, dropped or replaced. */
static void
read_table(TableWatch *watch, Relation table)
{
	ListCell *cell;

	read_version(watch);
	watch->temporary = table->rd_rel->relpersistence == RELPERSISTENCE_TEMP;
	if (table->rd_rel->relkind != RELKIND_RELATION || watch->temporary || table->trigdesc == NULL)
		return;
	foreach(cell, trigger_find_all(watch->relation))
	{
		const StampTrigger *trigger = lfirst(cell);

		if (!trigger->complete || trigger->enabled != TRIGGER_FIRES_ALWAYS)
			continue;
		watch->watched = true;
		for (int i = 1; i < list_length(trigger->arguments); i += 2)
			add_list(watch, table, trigger_split_columns(list_nth(trigger->arguments, i)));
	}
}

static void
on_relation_change(Datum unused, Oid relation)
{
	TableWatch *watch;
	HASH_SEQ_STATUS all;

	invalidations++;
	if (OidIsValid(relation))
	{
		watch = hash_search(by_relation, &relation, HASH_FIND, NULL);
		if (watch != NULL)
			watch->valid = false;
		return;
	}
	hash_seq_init(&all, by_relation);
	while ((watch = hash_seq_search(&all)) != NULL)
		watch->valid = false;
}

/* A relation's entry, of which only "locked_in" may be used. */
TableWatch *
table_watch_entry(Oid relation)
{
	TableWatch **place = &recent[relation % lengthof(recent)];
	bool found;

	if (likely(*place != NULL && (*place)->relation == relation))
		return *place;
	if (by_relation == NULL)
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(TableWatch)};

		by_relation = hash_create("partmap tables", 64, &control, HASH_ELEM | HASH_BLOBS);
		CacheRegisterRelcacheCallback(on_relation_change, 0);
	}
	*place = hash_search(by_relation, &relation, HASH_ENTER, &found);
	if (!found)
		**place = (TableWatch){.relation = relation};
	return *place;
}

static pg_noinline void
refresh(TableWatch *watch)
{
	uint64 before = invalidations;
	Relation table = relation_open(watch->relation, NoLock);
	MemoryContext caller;

	if (watch->context == NULL)
		watch->context =
			AllocSetContextCreate(CacheMemoryContext, "partmap table", ALLOCSET_SMALL_SIZES);
	watch->watched = watch->has_unhashable = false;
	watch->lists = NIL;
	MemoryContextReset(watch->context);
	caller = MemoryContextSwitchTo(watch->context);
	read_table(watch, table);
	MemoryContextSwitchTo(caller);
	relation_close(table, NoLock);
	watch->valid = before == invalidations;
}

/* What is known of a relation, which the caller has locked. */
TableWatch *
table_watch(Oid relation)
{
	TableWatch *watch = table_watch_entry(relation);

	if (unlikely(!watch->valid))
		refresh(watch);
	return watch;
}

/* Goes by the bytes, so it may take a value that is stored in another way for a new one. */
static bool
column_changed(TupleTableSlot *old_row, TupleTableSlot *new_row, AttrNumber number)
{
	Form_pg_attribute column = TupleDescAttr(old_row->tts_tupleDescriptor, number - 1);
	bool old_is_null;
	bool new_is_null;
	Datum old_value = slot_getattr(old_row, number, &old_is_null);
	Datum new_value = slot_getattr(new_row, number, &new_is_null);

	if (old_is_null || new_is_null)
		return old_is_null != new_is_null;
	return !datumIsEqual(old_value, new_value, column->attbyval, column->attlen);
}

/* Whether an UPDATE changed no column that any result has read, and has declared so. */
static bool
passes_over(Oid table, TupleTableSlot *old_row, TupleTableSlot *new_row)
{
	ColumnMask read = stamps_read_columns(table);

	for (int number = 1; number <= old_row->tts_tupleDescriptor->natts; number++)
	{
		if (column_mask_has(&read, number) && column_changed(old_row, new_row, number))
			return false;
	}
	return stamps_pass_over(table, &read);
}

static bool
tag_changed(const TagColumns *list, TupleTableSlot *old_row, TupleTableSlot *new_row)
{
	for (int i = 0; i < list->count; i++)
	{
		if (column_changed(old_row, new_row, list->columns[i].number))
			return true;
	}
	return false;
}

static void
stamp_row(TableWatch *watch, TagColumns *list, TupleTableSlot *row)
{
	uint64 tag = list->start;

	for (int i = 0; i < list->count; i++)
	{
		TagColumn *column = &list->columns[i];
		bool is_null;
		Datum value = slot_getattr(row, column->number, &is_null);

		/* NULL equals nothing. */
		if (is_null)
			return;
		tag = tag_add_hash(
			tag, DatumGetUInt32(FunctionCall1Coll(&column->hash, column->collation, value)));
	}
	watch->stamps_set += stamps_write(stamp_of_rows(tag));
}

/* Stamps the table, and the old and the new row, of an AFTER ROW event.  It never waits. */
void
trigger_stamp(TriggerData *event)
{
	Oid table = RelationGetRelid(event->tg_relation);
	bool is_update = TRIGGER_FIRED_BY_UPDATE(event->tg_event);
	TableWatch *watch;
	ListCell *cell;

	if (!stamps_begin_writing())
		return;
	watch = table_watch(table);
	if (!FullTransactionIdEquals(watch->writer, GetTopFullTransactionId()))
	{
		watch->writer = GetTopFullTransactionId();
		watch->stamps_set = 0;
	}
	if (watch->stamps_set == INT_MAX ||
		(is_update && passes_over(table, event->tg_trigslot, event->tg_newslot)))
		return;

	(void) stamps_write(stamp_of_table(table));

	/* Another backend may know a hash function for a column that this one found none for. */
	if (watch->stamps_set > MAX_ROW_STAMPS || watch->has_unhashable)
	{
		(void) stamps_write(stamp_of_all_rows(table));
		watch->stamps_set = INT_MAX;
		return;
	}
	foreach(cell, watch->lists)
	{
		stamp_row(watch, lfirst(cell), event->tg_trigslot);
		if (is_update && tag_changed(lfirst(cell), event->tg_trigslot, event->tg_newslot))
			stamp_row(watch, lfirst(cell), event->tg_newslot);
	}
}

static StampTrigger *
read_trigger(HeapTuple tuple, TupleDesc descriptor)
{
	Form_pg_trigger form = (Form_pg_trigger) GETSTRUCT(tuple);
	StampTrigger *trigger = palloc(sizeof(StampTrigger));
	bool is_null;
	Datum packed = heap_getattr(tuple, Anum_pg_trigger_tgargs, descriptor, &is_null);
	const char *argument = VARDATA_ANY(DatumGetByteaPP(packed));

	*trigger =
		(StampTrigger){.relation = form->tgrelid,
					   .name = pstrdup(NameStr(form->tgname)),
					   .inherited = OidIsValid(form->tgparentid),
					   .complete = form->tgtype == EVERY_ROW_CHANGE && form->tgattr.dim1 == 0 &&
								   heap_attisnull(tuple, Anum_pg_trigger_tgqual, descriptor),
					   .enabled = form->tgenabled,
					   .row_xmin = HeapTupleHeaderGetRawXmin(tuple->t_data)};
	for (int i = 0; i < form->tgnargs; i++, argument += strlen(argument) + 1)
		trigger->arguments = lappend(trigger->arguments, pstrdup(argument));
	return trigger;
}

/* The StampTriggers of a relation, or, given no relation, of the whole database. */
List *
trigger_find_all(Oid relation)
{
	Relation catalog = table_open(TriggerRelationId, AccessShareLock);
	List *triggers = NIL;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_trigger_tgrelid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(relation));
	scan = systable_beginscan(catalog, TriggerRelidNameIndexId, true, NULL,
							  OidIsValid(relation) ? 1 : 0, &key);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_trigger form = (Form_pg_trigger) GETSTRUCT(tuple);

		if (!form->tgisinternal && is_stamp_function(form->tgfoid))
			triggers = lappend(triggers, read_trigger(tuple, RelationGetDescr(catalog)));
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return triggers;
}
