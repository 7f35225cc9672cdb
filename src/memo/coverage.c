/*
 * coverage.c
 *		Matches what a function reads with what the triggers stamp.
 *
 * Nothing is assumed of the triggers that pm_memoize once made.  They can be disabled, dropped or
 * replaced, and a table can gain a child that has none.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "storage/bufmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "memo/coverage.h"
#include "memo/trigger.h"

/* A trigger, and the most pins for which it stamps a tag. */
typedef struct Match
{
	const StampTrigger *trigger;
	List *pins;
} Match;

/* The pins on these columns, in their order.  NIL unless each has one. */
static List *
pins_on(List *pins, List *columns)
{
	List *chosen = NIL;
	ListCell *column;
	ListCell *pin;

	foreach(column, columns)
	{
		foreach(pin, pins)
		{
			if (strcmp(((Pin *) lfirst(pin))->column, lfirst(column)) == 0)
				chosen = lappend(chosen, lfirst(pin));
		}
	}
	return list_length(chosen) == list_length(columns) ? chosen : NIL;
}

static __attribute__((noreturn)) void
refuse(const Inspection *inspection, Oid table, List *triggers)
{
	ereport(
		ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
		triggers == NIL
			? errmsg("table \"%s\" has no trigger that reports its changes", get_rel_name(table))
			: errmsg("trigger \"%s\" of table \"%s\" is not enabled for every change",
					 ((StampTrigger *) linitial(triggers))->name, get_rel_name(table)),
		errhint("Call pm_memoize(%s) again.",
				quote_literal_cstr(format_procedure(inspection->function))));
}

/* Fewer pins than the read has cost hits, but are never wrong. */
static Match
best_match(const Inspection *inspection, Oid table, List *pins)
{
	List *triggers = trigger_find_all(table);
	Match best = {0};
	ListCell *cell;

	foreach(cell, triggers)
	{
		const StampTrigger *trigger = lfirst(cell);

		if (!trigger->complete || trigger->enabled != TRIGGER_FIRES_ALWAYS)
			continue;
		if (best.trigger == NULL)
			best.trigger = trigger;
		for (int i = 1; i < list_length(trigger->arguments); i += 2)
		{
			List *matched = pins_on(pins, trigger_split_columns(list_nth(trigger->arguments, i)));

			if (list_length(matched) > list_length(best.pins))
				best = (Match){trigger, matched};
		}
	}
	if (best.trigger == NULL)
		refuse(inspection, table, triggers);
	return best;
}

static void
add_guard(Coverage *coverage, Inspection *inspection, const StampTrigger *trigger)
{
	Guard *guard = palloc(sizeof(Guard));
	ListCell *cell;

	*guard = (Guard){trigger->row, trigger->row_xmin};
	foreach(cell, coverage->guards)
	{
		if (ItemPointerEquals(&((Guard *) lfirst(cell))->row, &guard->row))
			return;
	}
	coverage->guards = lappend(coverage->guards, guard);
	inspect_note(inspection, "trigger %s of %u, row %u", trigger->name, trigger->relation,
				 guard->xmin);
	if (TransactionIdIsCurrentTransactionId(guard->xmin))
		inspection->xids = list_append_unique_oid(inspection->xids, guard->xmin);
}

/* Before a column got its present name or type, the trigger stamped other tags for it. */
static void
note_column(Inspection *inspection, Oid table, const char *name)
{
	HeapTuple tuple = SearchSysCacheAttName(table, name);

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for column \"%s\" of relation %u", name, table);
	inspect_note_row(inspection, tuple, true);
	ReleaseSysCache(tuple);
}

/* Whether every change that stamps the second also stamps the first. */
static bool
includes(const Dependency *a, const Dependency *b)
{
	ListCell *a_pin;
	ListCell *b_pin;

	if (a->pins == NIL || a->tag != b->tag)
		return a->pins == NIL && a->table == b->table;
	forboth(a_pin, a->pins, b_pin, b->pins)
	{
		const Pin *one = lfirst(a_pin);
		const Pin *other = lfirst(b_pin);

		if (one->hash != other->hash || one->collation != other->collation ||
			!equal(one->value, other->value))
			return false;
	}
	return true;
}

static void
add_dependency(Coverage *coverage, Dependency *dependency)
{
	ListCell *cell;

	foreach(cell, coverage->dependencies)
	{
		if (includes(lfirst(cell), dependency))
			return;
		if (includes(dependency, lfirst(cell)))
			coverage->dependencies = foreach_delete_current(coverage->dependencies, cell);
	}
	coverage->dependencies = lappend(coverage->dependencies, dependency);
}

static void
cover_table(Coverage *coverage, Inspection *inspection, Oid oid, List *pins)
{
	Match match = best_match(inspection, oid, pins);
	Relation table = table_open(oid, NoLock);
	Dependency *dependency = palloc0(sizeof(Dependency));
	ListCell *cell;

	dependency->tag = dependency->table =
		tag_of_table(match.trigger->name, table->rd_rel->relowner);
	dependency->pins = match.pins;
	table_close(table, NoLock);
	foreach(cell, match.pins)
	{
		const Pin *pin = lfirst(cell);

		dependency->tag = tag_add_name(dependency->tag, pin->column);
		inspect_note(inspection, "hash %u", pin->hash);
		note_column(inspection, oid, pin->column);
	}
	coverage->tables = list_append_unique_oid(coverage->tables, oid);
	add_guard(coverage, inspection, match.trigger);
	add_dependency(coverage, dependency);
}

/* Adds the triggers to the inspection's notes.  Raises an error if a table has none that works. */
Coverage
coverage_find(Inspection *inspection)
{
	Coverage coverage = {0};
	ListCell *read;
	ListCell *table;

	/* VACUUM FULL moves the rows that guards point to. */
	inspect_watch(inspection, WATCH_RELATION, TriggerRelationId);
	foreach(read, pins_find(inspection))
	{
		const TableRead *one = lfirst(read);

		foreach(table, one->tree->members)
			cover_table(&coverage, inspection, lfirst_oid(table), one->pins);
	}
	return coverage;
}

static void *
copy_bytes(const void *source, Size size)
{
	return memcpy(palloc(size), source, size);
}

/* An extension's hash, as of citext, or a collation's can take longer than a cache miss. */
static FmgrInfo *
find_quick_hashes(List *pins)
{
	FmgrInfo *hashes = pins != NIL ? palloc(list_length(pins) * sizeof(FmgrInfo)) : NULL;
	ListCell *cell;

	foreach(cell, pins)
	{
		const Pin *pin = lfirst(cell);

		if (!IsA(pin->value, Param) || pin->hash >= FirstNormalObjectId ||
			(OidIsValid(pin->collation) && !get_collation_isdeterministic(pin->collation)))
			return NULL;
		fmgr_info(pin->hash, &hashes[foreach_current_index(cell)]);
	}
	return hashes;
}

/* A copy in the current memory context, with its quick hashes and without the pins' names. */
Coverage
coverage_copy(const Coverage *coverage)
{
	Coverage copy = {.tables = list_copy(coverage->tables)};
	ListCell *cell;
	ListCell *pin_cell;

	foreach(cell, coverage->guards)
		copy.guards = lappend(copy.guards, copy_bytes(lfirst(cell), sizeof(Guard)));
	foreach(cell, coverage->dependencies)
	{
		Dependency *dependency = copy_bytes(lfirst(cell), sizeof(Dependency));

		dependency->pins = list_copy(dependency->pins);
		foreach(pin_cell, dependency->pins)
		{
			Pin *pin = lfirst(pin_cell) = copy_bytes(lfirst(pin_cell), sizeof(Pin));

			pin->column = NULL;
			pin->value = copyObjectImpl(pin->value);
		}
		dependency->quick_hashes = find_quick_hashes(dependency->pins);
		copy.dependencies = lappend(copy.dependencies, dependency);
	}
	return copy;
}

/*
 * Whether the snapshot sees each trigger as it was found.  The catalog caches cannot tell: a commit
 * that disabled a trigger is visible, with its unstamped changes, before its invalidation arrives.
 * The caller holds a lock on pg_trigger, and has seen no invalidation of it since coverage_find().
 */
bool
coverage_holds(const Coverage *coverage, Snapshot snapshot)
{
	Relation catalog = table_open(TriggerRelationId, NoLock);
	bool holds = true;

	for (int i = 0; holds && i < list_length(coverage->guards); i++)
	{
		const Guard *guard = list_nth(coverage->guards, i);
		HeapTupleData tuple = {.t_self = guard->row};
		Buffer buffer;

		holds = heap_fetch(catalog, snapshot, &tuple, &buffer, false);
		if (holds)
		{
			holds = HeapTupleHeaderGetRawXmin(tuple.t_data) == guard->xmin;
			ReleaseBuffer(buffer);
		}
	}
	table_close(catalog, NoLock);
	return holds;
}
