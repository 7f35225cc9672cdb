/*
 * fdw_journal.c
 *		Hides a statement's own writes from its scans.
 *
 * A map has no snapshots, so INSERT ... SELECT from the same map would meet the rows that it has
 * just made, and UPDATE ... FROM would change an item once for each match.  Such a statement keeps
 * a journal of the items that it writes, as they were before, and its scans read that first.  A
 * statement that cannot meet its own writes keeps nothing.
 */
#include "postgres.h"

#include "lib/ilist.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "api/fdw_journal.h"

/* One map in one statement.  It lives as long as the statement's memory. */
struct Journal
{
	dlist_node link;
	MemoryContextCallback on_end;
	EState *statement;
	Oid relation;

	/* What the statement does with the map.  A writer's own scan counts as a target. */
	int writers;
	int targets;
	int other_readers;
	bool deletes;
	bool may_repeat;
	bool needs_values;

	HTAB *written;   /* of Written, or NULL while there is none */
	List *originals; /* of those among them that have one */
};

typedef struct Original
{
	uint32 shard;
	ItemInfo info;
	char value[FLEXIBLE_ARRAY_MEMBER];
} Original;

typedef struct Written
{
	Bytes key;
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

static Journal *
journal_of(EState *statement, Oid relation)
{
	Journal *journal;
	dlist_iter iterator;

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

/* "may_repeat" is for a writer that may be handed one item twice and must change it once. */
Journal *
journal_add_writer(EState *statement, Oid relation, CmdType operation, bool may_repeat)
{
	Journal *journal = journal_of(statement, relation);

	journal->writers++;
	journal->deletes |= operation == CMD_DELETE;
	journal->may_repeat |= may_repeat;
	return journal;
}

JournalReader *
journal_add_reader(EState *statement, Oid relation, bool is_target, bool needs_values)
{
	JournalReader *reader = MemoryContextAlloc(statement->es_query_cxt, sizeof(JournalReader));
	Journal *journal = journal_of(statement, relation);

	*reader = (JournalReader){.journal = journal, .is_target = is_target};
	journal->targets += is_target;
	journal->other_readers += !is_target;
	journal->needs_values |= needs_values;
	return reader;
}

/* Whether the reader could meet a write other than those to the rows that it has given itself. */
static bool
is_exposed(const JournalReader *reader)
{
	return reader->journal->writers > (reader->is_target ? 1 : 0);
}

static bool
has_exposed_reader(const Journal *journal)
{
	return journal->other_readers > 0 || (journal->targets > 0 && journal->writers > 1);
}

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
	memcpy(written->original->value, value.data, value.len);
	journal->originals = lappend(journal->originals, written);
	MemoryContextSwitchTo(context);
}

/* Comes before each write.  False if the statement is known to have written the key already. */
bool
journal_note(Journal *journal, Map *map, MapKey *key)
{
	Written *written;

	if (!journal->may_repeat && !has_exposed_reader(journal))
		return true;
	if (find_key(journal->written, map_key_bytes(key)) != NULL)
		return false;

	written = enter_key(&journal->written, sizeof(Written), journal->statement->es_query_cxt,
						map_key_bytes(key));
	written->original = NULL;
	if (has_exposed_reader(journal))
		keep_original(journal, map, key, written);
	return true;
}

/* As map_read(), but of the item as it was before the statement wrote it. */
bool
journal_read(JournalReader *reader, Map *map, MapKey *key, StringInfo value, ItemInfo *info)
{
	const Written *written =
		is_exposed(reader) ? find_key(reader->journal->written, map_key_bytes(key)) : NULL;
	const Original *original;

	if (written == NULL)
		return map_read(map, key, 0, value, info);
	original = written->original;
	if (original == NULL)
		return false;
	key->located.shard = original->shard;
	key->segment_id = 0;
	*info = original->info;
	if (value != NULL)
		appendBinaryStringInfo(value, original->value, (int) info->value_len);
	return true;
}

static bool
may_miss_items(const JournalReader *reader)
{
	return reader->journal->deletes && is_exposed(reader);
}

void
journal_note_listed(JournalReader *reader, const MapKey *key)
{
	if (!may_miss_items(reader))
		return;
	if (reader->listed_context == NULL)
		reader->listed_context =
			AllocSetContextCreate(reader->journal->statement->es_query_cxt, "partmap listed keys",
								  ALLOCSET_DEFAULT_SIZES);
	enter_key(&reader->listed, sizeof(Bytes), reader->listed_context, map_key_bytes(key));
}

/* After the end of a listing, gives the keys that were deleted before it came to them. */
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

void
journal_restart(JournalReader *reader)
{
	if (reader->listed_context != NULL)
		MemoryContextReset(reader->listed_context);
	reader->listed = NULL;
	reader->next_original = 0;
}
