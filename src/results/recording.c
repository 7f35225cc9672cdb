/*
 * recording.c
 *		What one run has read and done.
 */
#include "postgres.h"

#include "utils/lsyscache.h"

#include "results/flight.h"
#include "results/recording.h"

#define ST_SORT sort_numbers
#define ST_ELEMENT_TYPE uint32
#define ST_COMPARE(a, b) ((*(a) > *(b)) - (*(a) < *(b)))
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Removes the repeats, and finds out whether there are too many numbers. */
void
number_set_settle(NumberSet *set)
{
	int kept = 0;

	if (set->count < 2)
		return;
	sort_numbers(set->numbers, set->count);
	for (int i = 0; i < set->count; i++)
	{
		if (kept == 0 || set->numbers[kept - 1] != set->numbers[i])
			set->numbers[kept++] = set->numbers[i];
	}
	set->count = kept;
	set->overflowed |= kept > MAX_STAMPS_OF_TABLE;
}

void
number_set_add(NumberSet *set, uint32 number, MemoryContext context)
{
	if (set->overflowed || (set->count > 0 && set->numbers[set->count - 1] == number))
		return;
	if (set->room == 0)
	{
		set->room = 8;
		set->numbers = MemoryContextAlloc(context, set->room * sizeof(uint32));
	}
	else if (set->count == set->room && set->room < 2 * MAX_STAMPS_OF_TABLE)
	{
		set->room *= 2;
		set->numbers = repalloc(set->numbers, set->room * sizeof(uint32));
	}
	else if (set->count == set->room)
		number_set_settle(set);
	if (!set->overflowed)
		set->numbers[set->count++] = number;
}

void
number_set_merge(NumberSet *set, const NumberSet *other, MemoryContext context)
{
	set->overflowed |= other->overflowed;
	for (int i = 0; i < other->count && !set->overflowed; i++)
		number_set_add(set, other->numbers[i], context);
}

static const char *
keep_string(const Recording *recording, const char *string)
{
	return string != NULL ? MemoryContextStrdup(recording->context, string) : NULL;
}

/* After a table that is not watched, the recording goes on to find the others. */
void
recording_refuse(Recording *recording, Reason reason, const char *detail)
{
	if (recording->stopped)
		return;
	recording->stopped = reason != REASON_UNWATCHED;

	/* Watching a table would not help if there is another reason. */
	if (recording->refusal.reason == REASON_NONE || recording->stopped)
		recording->refusal = (Cause){reason, keep_string(recording, detail)};
	flight_end(&recording->leads);
}

void
recording_note_clock(Recording *recording, const char *how)
{
	if (!recording->may_read_clock)
		recording_refuse(recording, REASON_CLOCK, how);
	else if (recording->clock == NULL)
		recording->clock = keep_string(recording, how);
}

void
recording_note_input(Recording *recording, char kind, const char *name)
{
	MemoryContext caller;
	ListCell *cell;

	foreach(cell, recording->inputs)
	{
		const char *input = lfirst(cell);

		if (input[0] == kind && strcmp(input + 1, name) == 0)
			return;
	}
	caller = MemoryContextSwitchTo(recording->context);
	recording->inputs = lappend(recording->inputs, psprintf("%c%s", kind, name));
	MemoryContextSwitchTo(caller);
}

void
recording_note_unwatched(Recording *recording, Oid table)
{
	MemoryContext caller = MemoryContextSwitchTo(recording->context);

	if (!list_member_oid(recording->unwatched, table))
	{
		recording->unwatched = lappend_oid(recording->unwatched, table);
		recording_refuse(recording, REASON_UNWATCHED, get_rel_name(table));
	}
	MemoryContextSwitchTo(caller);
}

/* A relation's entry, which is made if need be. */
TableRead *
recording_table(Recording *recording, Oid relation)
{
	MemoryContext caller;
	TableRead *table;
	ListCell *cell;

	foreach(cell, recording->tables)
	{
		if (((TableRead *) lfirst(cell))->relation == relation)
			return lfirst(cell);
	}
	caller = MemoryContextSwitchTo(recording->context);
	table = palloc0(sizeof(TableRead));
	table->relation = relation;
	recording->tables = lappend(recording->tables, table);
	MemoryContextSwitchTo(caller);
	return table;
}

/* What a run within another has read and done, the outer one has too. */
void
recording_merge(Recording *outer, const Recording *inner)
{
	ListCell *cell;

	if (inner->stopped)
		recording_refuse(outer, inner->refusal.reason, inner->refusal.detail);
	if (inner->clock != NULL)
		recording_note_clock(outer, inner->clock);
	if (outer->stopped)
		return;
	outer->least_xmin = Max(outer->least_xmin, inner->least_xmin);
	foreach(cell, inner->unwatched)
		recording_note_unwatched(outer, lfirst_oid(cell));
	foreach(cell, inner->inputs)
		recording_note_input(outer, *(char *) lfirst(cell), (char *) lfirst(cell) + 1);
	foreach(cell, inner->tables)
	{
		const TableRead *read = lfirst(cell);
		TableRead *table = recording_table(outer, read->relation);

		number_set_merge(&table->rows, &read->rows, outer->context);
		column_mask_merge(&table->columns, &read->columns);
	}
}
