/*
 * journal.c
 *		Hides a statement's own writes from its scans.
 *
 * A map has no snapshots, so INSERT ... SELECT from the same map would meet the rows that it has
 * just made, and UPDATE ... FROM would change an item once for each match.  Such a statement keeps
 * a journal of the items that it writes, as they were before, and its scans read that first.  A
 * statement that cannot meet its own writes keeps nothing.
 *
 * A target scan needs no old items.  A statement changes a row once at most, so that scan simply
 * leaves out the items that the statement has changed.
 */
#include "postgres.h"

#include "lib/ilist.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "fdw/journal.h"
#include "types/bytes_table.h"

/* One map in one statement.  It lives as long as the statement's memory. */
struct Journal
{
	dlist_node link;
	MemoryContextCallback on_end;
	EState *statement;
	Oid relation;

	/* What the statement does with the map. */
	int writers;
	int writer_flags;
	bool has_target_scan;
	bool has_other_scan;
	bool needs_values; /* one of the other scans reads them */

	HTAB *written;   /* of Written, or NULL while there is none */
	List *originals; /* of those among them that have one */
};

/* An item as it was before the statement. */
typedef struct Original
{
	uint32 shard;
	ItemInfo info;
	bool has_value;
	char value[FLEXIBLE_ARRAY_MEMBER];
} Original;

/* A key that the statement has set out to write. */
typedef struct Written
{
	Bytes key;
	bool is_changed;    /* false while no write has taken effect */
	Original *original; /* NULL if there was no item, or no scan could ask for it */
} Written;

struct JournalReader
{
	Journal *journal;
	bool is_target;

	/* A listing does not come to the items that were deleted ahead of it, so they go last. */
	MemoryContext listed_context;
	HTAB *listed; /* a set of Bytes, or NULL */
	int next_original;
};

static dlist_head journals = DLIST_STATIC_INIT(journals);

static void *
find_key(HTAB *table, Bytes key)
{
	return table != NULL ? hash_search(table, &key, HASH_FIND, NULL) : NULL;
}

/* Adds an entry that starts with a copy of the key. */
static void *
enter_key(HTAB **table, Size entry_size, MemoryContext context, Bytes key)
{
	if (*table == NULL)
		*table = bytes_table_create("partmap journal", entry_size, context);
	key.data = memcpy(MemoryContextAlloc(context, key.len), key.data, key.len);
	return hash_search(*table, &key, HASH_ENTER, NULL);
}

static void
forget_journal(void *journal)
{
	dlist_delete(&((Journal *) journal)->link);
}

/* EvalPlanQual runs a copy of the plan in an EState of its own, as part of the same statement. */
static Journal *
journal_of(EState *statement, Oid relation)
{
	Journal *journal;
	dlist_iter iterator;

	while (statement->es_epq_active != NULL)
		statement = statement->es_epq_active->parentestate;

	dlist_foreach(iterator, &journals)
	{
		journal = dlist_container(Journal, link, iterator.cur);
		if (journal->statement == statement && journal->relation == relation)
			return journal;
	}
	journal = MemoryContextAlloc(statement->es_query_cxt, sizeof(Journal));
	*journal = (Journal){.statement = statement,
						 .relation = relation,
						 .on_end = {.func = forget_journal, .arg = journal}};
	MemoryContextRegisterResetCallback(statement->es_query_cxt, &journal->on_end);
	dlist_push_head(&journals, &journal->link);
	return journal;
}

/* Announces a writer, before its first row.  The result lasts as long as the statement. */
Journal *
journal_add_writer(EState *statement, Oid relation, int flags)
{
	Journal *journal = journal_of(statement, relation);

	/* EvalPlanQual sets up copies of the writers in WITH, but never runs them. */
	journal->writers += statement->es_epq_active == NULL;
	journal->writer_flags |= flags;
	return journal;
}

/* Announces a scan, before the statement runs.  The result lasts as long as the EState. */
JournalReader *
journal_add_reader(EState *statement, Oid relation, bool is_target, bool needs_values)
{
	JournalReader *reader = MemoryContextAlloc(statement->es_query_cxt, sizeof(JournalReader));
	Journal *journal = journal_of(statement, relation);

	*reader = (JournalReader){.journal = journal, .is_target = is_target};
	journal->has_target_scan |= is_target;
	journal->has_other_scan |= !is_target;
	journal->needs_values |= needs_values && !is_target;
	return reader;
}

/* Whether a scan or a writer of the statement could come upon an item that it has written. */
static bool
may_meet_own_writes(const Journal *journal)
{
	return journal->has_other_scan || (journal->writer_flags & WRITER_REPEATS) != 0 ||
		   (journal->has_target_scan && journal->writers > 1);
}

/* Copies the key's item, if any, as it is before the statement first writes it. */
static void
keep_original(Journal *journal, Map *map, MapKey *key, Written *written)
{
	MemoryContext context;
	StringInfoData value;
	ItemInfo info;

	initStringInfo(&value);
	if (!map_read(map, key, 0, journal->needs_values ? &value : NULL, &info))
		return;

	context = MemoryContextSwitchTo(journal->statement->es_query_cxt);
	written->original = palloc(sizeof(Original) + value.len);
	written->original->shard = key->located.shard;
	written->original->info = info;
	written->original->has_value = journal->needs_values;
	memcpy(written->original->value, value.data, value.len);
	journal->originals = lappend(journal->originals, written);
	MemoryContextSwitchTo(context);
}

/* Comes before each write.  False if the statement has already changed the item. */
bool
journal_begin_write(Journal *journal, Map *map, MapKey *key)
{
	Written *written;

	if (!may_meet_own_writes(journal))
		return true;
	written = find_key(journal->written, map_key_bytes(key));
	if (written != NULL)
		return !written->is_changed;

	written = enter_key(&journal->written, sizeof(Written), journal->statement->es_query_cxt,
						map_key_bytes(key));
	written->is_changed = false;
	written->original = NULL;
	if (journal->has_other_scan)
		keep_original(journal, map, key, written);
	return true;
}

/* Comes after each write that has taken effect.  Cannot fail. */
void
journal_end_write(Journal *journal, const MapKey *key)
{
	Written *written = find_key(journal->written, map_key_bytes(key));

	if (written != NULL)
		written->is_changed = true;
}

/* Whether the statement has remembered no write so far, so that a scan may read just the map. */
bool
journal_is_empty(const JournalReader *reader)
{
	return reader->journal->written == NULL;
}

/* As map_read(), but of the item as it was before the statement changed it. */
bool
journal_read(JournalReader *reader, Map *map, MapKey *key, StringInfo value, ItemInfo *info)
{
	const Written *written = find_key(reader->journal->written, map_key_bytes(key));
	const Original *original;

	if (written == NULL || !written->is_changed)
		return map_read(map, key, 0, value, info);
	original = written->original;
	if (reader->is_target || original == NULL)
		return false;

	/* Only a scan that was pruned at first, and not under EvalPlanQual, can be this late. */
	if (value != NULL && !original->has_value)
		return map_read(map, key, 0, value, info);

	key->located.shard = original->shard;
	key->segment_id = 0;
	*info = original->info;
	if (value != NULL)
		appendBinaryStringInfo(value, original->value, (int) info->value_len);
	return true;
}

/* Whether the statement may delete items before this scan has reached them. */
static bool
may_miss_items(const JournalReader *reader)
{
	return !reader->is_target && (reader->journal->writer_flags & WRITER_DELETES) != 0;
}

/* A full scan reports here each key that its listing gives. */
void
journal_note_listed(JournalReader *reader, const MapKey *key)
{
	if (!may_miss_items(reader))
		return;
	if (reader->listed_context == NULL)
		reader->listed_context = AllocSetContextCreate(
			GetMemoryChunkContext(reader), "partmap listed keys", ALLOCSET_DEFAULT_SIZES);
	enter_key(&reader->listed, sizeof(Bytes), reader->listed_context, map_key_bytes(key));
}

/*
 * After the end of a listing, gives the next key that was deleted before the listing came to it.
 * False if there are no more.
 */
bool
journal_next_unlisted(JournalReader *reader, MapKey *key)
{
	const List *originals = reader->journal->originals;

	while (may_miss_items(reader) && reader->next_original < list_length(originals))
	{
		Bytes bytes = ((Written *) list_nth(originals, reader->next_original++))->key;

		CHECK_FOR_INTERRUPTS();
		if (find_key(reader->listed, bytes) == NULL)
		{
			map_key_init(key, bytes.data, bytes.len);
			return true;
		}
	}
	return false;
}

/* Forgets what a full scan has listed, for a rescan. */
void
journal_restart(JournalReader *reader)
{
	if (reader->listed_context != NULL)
		MemoryContextReset(reader->listed_context);
	reader->listed = NULL;
	reader->next_original = 0;
}
