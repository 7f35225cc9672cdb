/*
 * trigger.c
 *		The trigger that stamps changed rows, and the tags that it and readers agree on.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "common/hashfn.h"
#include "parser/parse_relation.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "compat.h"
#include "inspect/types.h"
#include "memo/stamps.h"
#include "memo/trigger.h"

#define EVERY_ROW_CHANGE                                                                           \
	(TRIGGER_TYPE_ROW | TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE)

typedef struct TagColumn
{
	AttrNumber number;
	Oid collation;
	FmgrInfo *hash;
} TagColumn;

/* How to compute one of a row's tags. */
typedef struct RowTag
{
	uint64 start;
	int count;
	TagColumn columns[FLEXIBLE_ARRAY_MEMBER];
} RowTag;

/* What the trigger works out once in each statement. */
typedef struct TableTags
{
	uint32 table_slot;
	List *row_tags;
} TableTags;

/*
 * A table goes by the name of its trigger, which its partitions share.  The owner is in the tag so
 * that nobody can stamp another's table by choosing that name.
 */
uint64
tag_of_table(const char *trigger, Oid owner)
{
	return tag_add_name((uint64) MyDatabaseId << 32 | owner, trigger);
}

/* The tag of some rows is their table's, with all the columns' names added, and then the values. */
uint64
tag_add_name(uint64 tag, const char *name)
{
	return hash_bytes_extended((const unsigned char *) name, (int) strlen(name), tag);
}

/* The hash function may be any of the column's operator family that takes the value's type. */
uint64
tag_add_value(uint64 tag, FmgrInfo *hash, Oid collation, Datum value)
{
	return tag_add_hash(tag, DatumGetUInt32(FunctionCall1Coll(hash, collation, value)));
}

/* As tag_add_value(), for a value that has been hashed already. */
uint64
tag_add_hash(uint64 tag, uint32 hash)
{
	return hash_bytes_uint32_extended(hash, tag);
}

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

/* NULL if a column has been dropped or cannot be hashed.  Then no reader counts on the tag. */
static RowTag *
plan_row_tag(Relation table, uint64 table_tag, List *names)
{
	RowTag *tag = palloc(offsetof(RowTag, columns) + list_length(names) * sizeof(TagColumn));
	ListCell *cell;

	tag->start = table_tag;
	tag->count = 0;
	foreach(cell, names)
	{
		int number = attnameAttNum(table, lfirst(cell), false);
		Form_pg_attribute column;
		TypeCacheEntry *type;

		if (number == InvalidAttrNumber)
			return NULL;
		column = TupleDescAttr(RelationGetDescr(table), number - 1);
		type = column_hashing(column);
		if (type == NULL)
			return NULL;
		tag->start = tag_add_name(tag->start, lfirst(cell));
		tag->columns[tag->count++] =
			(TagColumn){number, column->attcollation, &type->hash_proc_finfo};
	}
	return tag->count > 0 ? tag : NULL;
}

static bool
repeats_earlier_columns(const Trigger *trigger, int argument)
{
	for (int i = 1; i < argument; i += 2)
	{
		if (strcmp(trigger->tgargs[i], trigger->tgargs[argument]) == 0)
			return true;
	}
	return false;
}

static TableTags *
plan_tags(Relation table, const Trigger *trigger, MemoryContext context)
{
	MemoryContext caller = MemoryContextSwitchTo(context);
	TableTags *tags = palloc0(sizeof(TableTags));
	uint64 table_tag = tag_of_table(trigger->tgname, table->rd_rel->relowner);

	tags->table_slot = stamps_table_slot(table_tag);
	for (int i = 1; i < trigger->tgnargs; i += 2)
	{
		RowTag *tag;

		if (repeats_earlier_columns(trigger, i))
			continue;
		tag = plan_row_tag(table, table_tag, trigger_split_columns(trigger->tgargs[i]));
		if (tag != NULL)
			tags->row_tags = lappend(tags->row_tags, tag);
	}
	MemoryContextSwitchTo(caller);
	return tags;
}

/* Most updates change no column of a tag.  This tells so for types that are passed by value. */
static bool
has_same_tag(const RowTag *plan, TupleTableSlot *old_row, TupleTableSlot *new_row)
{
	for (int i = 0; i < plan->count; i++)
	{
		bool old_is_null;
		bool new_is_null;

		if (slot_getattr(old_row, plan->columns[i].number, &old_is_null) !=
				slot_getattr(new_row, plan->columns[i].number, &new_is_null) ||
			old_is_null != new_is_null)
			return false;
	}
	return true;
}

static void
stamp_row(const RowTag *plan, TupleTableSlot *row)
{
	uint64 tag = plan->start;

	for (int i = 0; i < plan->count; i++)
	{
		const TagColumn *column = &plan->columns[i];
		bool is_null;
		Datum value = slot_getattr(row, column->number, &is_null);

		/* NULL equals no argument. */
		if (is_null)
			return;
		tag = tag_add_value(tag, column->hash, column->collation, value);
	}
	stamps_write(stamps_row_slot(tag));
}

/* Stamps the table, and the old and the new row, of an AFTER ROW event.  It never waits. */
void
trigger_stamp(struct TriggerData *event, FmgrInfo *call)
{
	const TableTags *tags;
	ListCell *cell;

	if (!stamps_begin_writing())
		return;
	if (call->fn_extra == NULL)
		call->fn_extra = plan_tags(event->tg_relation, event->tg_trigger, call->fn_mcxt);
	tags = call->fn_extra;

	stamps_write(tags->table_slot);
	foreach(cell, tags->row_tags)
	{
		stamp_row(lfirst(cell), event->tg_trigslot);
		if (TRIGGER_FIRED_BY_UPDATE(event->tg_event) &&
			!has_same_tag(lfirst(cell), event->tg_trigslot, event->tg_newslot))
			stamp_row(lfirst(cell), event->tg_newslot);
	}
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
					   .row = tuple->t_self,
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
