/*
 * undo.c
 *		Takes back the changes of a command or a nest that a full map has stopped halfway.
 *
 * The log observes a map's operations under their shards' locks.  Before a key's first change it
 * copies the item, and after each it notes how the key was left.  SQL is not shut out meanwhile, so
 * an item is put back only if its key is still as it was left: else a write would be lost, or an
 * invalidated item would return.  A delete of an absent key shows only in the generation of its
 * fence, so the log also counts, for each fence, the deletes that are its own.
 *
 * A command within a script can be taken back alone.  For that, a key that the script has changed
 * before gets a second copy.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/locking.h"
#include "resp/commands/undo.h"

/* Holds the log of most transactions. */
#define USUAL_LOG_BYTES 16384
#define LOG_BYTES_PER_BUCKET 128

/* A nest does not copy a larger item if its map is far from full: see has_ample_room(). */
#define LARGE_ITEM_BYTES 32768

/* A resize makes an operation stale a few times. */
#define MAX_REFRESHES 1000

/* A write compacts only a few pages, so an item that has found no room may find some next time. */
#define MAX_PASSES 64

#define NO_ENTRY PG_UINT32_MAX

typedef enum EntryKind
{
	ENTRY_KEY,     /* a key, with its item from before the first change */
	ENTRY_COPY,    /* a key's item from before the present command */
	ENTRY_FENCE,   /* its name is a FenceName */
	ENTRY_SETTLED, /* nothing is left to do for it */
} EntryKind;

/* Its name and then its value follow.  Entries refer to each other by their offsets in the log. */
typedef struct Entry
{
	uint8 kind;
	uint8 database;
	uint16 name_len;
	uint32 next;   /* in its bucket; for a copy, the entry of its key */
	ItemInfo item; /* its version is 0 if there was none */

	/* For a key, how it was left. */
	uint64 version;
	Ticks expiry;
	uint64 deletes; /* by others, on its fence; for a fence, the log's own */
	uint32 fence;
	uint32 copied_at; /* the last entry that has an item of the key */
} Entry;

typedef struct FenceName
{
	uint64 segment_id;
	uint32 shard;
	uint32 number;
} FenceName;

static struct
{
	ByteBuffer entries;
	ByteBuffer buckets; /* uint32 offsets */
	Size wanted;        /* bytes that an operation has found no room for */

	bool covers_nest;
	Size request_bytes; /* of the nest */
	bool in_command;
	uint32 command_start;
	bool is_taking_back;

	Database *observed;
	Entry *changing; /* between the observer's two calls */
	uint64 generation_before;
} undo;

static Entry *
entry_at(uint32 offset)
{
	return (Entry *) (undo.entries.data + offset);
}

static uint32
offset_of(const Entry *entry)
{
	return (uint32) ((const char *) entry - undo.entries.data);
}

static Bytes
name_of(const Entry *entry)
{
	return (Bytes){(const char *) (entry + 1), entry->name_len};
}

static char *
value_of(Entry *entry)
{
	return (char *) (entry + 1) + entry->name_len;
}

static Size
entry_size(Size name_len, Size value_len)
{
	return MAXALIGN(sizeof(Entry) + name_len + value_len);
}

/* The offset of the entry that follows this one in the log. */
static uint32
offset_after(uint32 offset)
{
	return offset + entry_size(entry_at(offset)->name_len, entry_at(offset)->item.value_len);
}

static uint32 *
bucket_of(Bytes name)
{
	return (uint32 *) undo.buckets.data + bytes_hash(name) % (undo.buckets.end / sizeof(uint32));
}

static void
link_entry(Entry *entry)
{
	uint32 *bucket = bucket_of(name_of(entry));

	entry->next = *bucket;
	*bucket = offset_of(entry);
}

/* Finds a key or a fence of the observed map, which several databases may serve. */
static Entry *
find_entry(EntryKind kind, Bytes name)
{
	for (uint32 at = *bucket_of(name); at != NO_ENTRY; at = entry_at(at)->next)
	{
		Entry *entry = entry_at(at);

		if (entry->kind == kind && bytes_same(name_of(entry), name) &&
			databases[entry->database].relation == undo.observed->relation)
			return entry;
	}
	return NULL;
}

/* Adds an entry, for which there is room.  The caller copies the value. */
static Entry *
add_entry(EntryKind kind, Bytes name, const ItemInfo *item)
{
	Entry *entry = (Entry *) buffer_tail(&undo.entries);

	Assert(buffer_room(&undo.entries) >= entry_size(name.len, item->value_len));
	*entry = (Entry){.kind = kind,
					 .database = (uint8) (undo.observed - databases),
					 .name_len = (uint16) name.len,
					 .item = *item};
	memcpy(entry + 1, name.data, name.len);
	undo.entries.end += entry_size(name.len, item->value_len);
	if (kind != ENTRY_COPY)
		link_entry(entry);
	return entry;
}

/* The key's item, or all zeroes. */
static ItemInfo
describe_item(const Store *store, const StoreKey *key, Ticks now)
{
	ItemInfo item;

	if (shard_read(store, key, now, READ_NO_VALUE, NULL, 0, &item) != STORE_OK)
		item = (ItemInfo){0};
	return item;
}

/* What shows a change of lifetime, which keeps the version.  Any read moves a sliding deadline. */
static Ticks
expiry_of(const Store *store, const ItemInfo *item)
{
	return store->sliding ? item->lifetime : item->deadline;
}

/* Whether nobody else has changed the key.  An item that has been evicted may come back. */
static bool
is_as_left(const Entry *entry, const Store *store, const ItemInfo *item, const Entry *fence)
{
	if (item->version != 0)
		return item->version == entry->version && expiry_of(store, item) == entry->expiry;
	return fence != NULL && offset_of(fence) == entry->fence &&
		   undo.generation_before - fence->deletes == entry->deletes;
}

static Entry *
copy_item(EntryKind kind, const Store *store, const StoreKey *key, Ticks now, ItemInfo item)
{
	Entry *entry = add_entry(kind, (Bytes){key->data, key->len}, &item);

	if (item.version != 0)
		(void) shard_read(store, key, now, READ_RAW, value_of(entry), item.value_len, &item);
	return entry;
}

/* The observer's first call.  It copies the item, unless the log has it already. */
static OpStatus
before_change(Attachment *attachment, const StoreKey *key)
{
	const Store *store = &attachment->store;
	Ticks now = clock_exact();
	ItemInfo item = describe_item(store, key, now);
	FenceName fence_name = {attachment->segment_id, key->shard, fence_number(store, key)};
	Bytes fence_bytes = {(char *) &fence_name, sizeof(fence_name)};
	Entry *fence = find_entry(ENTRY_FENCE, fence_bytes);
	Entry *entry = find_entry(ENTRY_KEY, (Bytes){key->data, key->len});
	bool needs_copy;
	Size wanted;

	undo.generation_before = fence_generation(store, key);
	if (entry != NULL && !is_as_left(entry, store, &item, fence))
	{
		entry->kind = ENTRY_SETTLED;
		entry = NULL;
	}
	if (undo.is_taking_back && (entry == NULL || fence == NULL))
	{
		undo.changing = NULL;
		return entry != NULL ? OP_OK : OP_REFUSED;
	}

	needs_copy = entry == NULL || (undo.in_command && entry->copied_at < undo.command_start);
	wanted = (fence == NULL ? entry_size(sizeof(fence_name), 0) : 0) +
			 (needs_copy ? entry_size(key->len, item.value_len) : 0);
	if (wanted > buffer_room(&undo.entries))
	{
		undo.wanted = wanted;
		return OP_AGAIN;
	}

	if (fence == NULL)
		fence = add_entry(ENTRY_FENCE, fence_bytes, &(ItemInfo){0});
	if (needs_copy)
	{
		Entry *copy = copy_item(entry == NULL ? ENTRY_KEY : ENTRY_COPY, store, key, now, item);

		if (entry == NULL)
			entry = copy;
		else
			copy->next = offset_of(entry);
		entry->copied_at = offset_of(copy);
	}
	entry->fence = offset_of(fence);
	undo.changing = entry;
	return OP_OK;
}

/* The observer's second call.  It notes how the key is left. */
static void
after_change(Attachment *attachment, const StoreKey *key)
{
	Entry *entry = undo.changing;
	Entry *fence;
	ItemInfo item;
	uint64 generation;

	if (entry == NULL)
		return;
	item = describe_item(&attachment->store, key, clock_exact());
	generation = fence_generation(&attachment->store, key);
	fence = entry_at(entry->fence);
	fence->deletes += generation - undo.generation_before;
	entry->deletes = generation - fence->deletes;
	entry->version = item.version;
	entry->expiry = expiry_of(&attachment->store, &item);
	undo.changing = NULL;
}

/* Gives the buckets their number for the log's capacity, and fills them.  False without memory. */
static bool
rehash(void)
{
	Size bytes = undo.entries.capacity / LOG_BYTES_PER_BUCKET * sizeof(uint32);

	if (bytes > undo.buckets.end && !buffer_reserve(&undo.buckets, bytes - undo.buckets.end))
		return false;
	undo.buckets.end = bytes;
	memset(undo.buckets.data, 0xff, bytes);
	for (uint32 at = 0; at < undo.entries.end; at = offset_after(at))
	{
		if (entry_at(at)->kind == ENTRY_KEY || entry_at(at)->kind == ENTRY_FENCE)
			link_entry(entry_at(at));
	}
	return true;
}

/* Has the changes to this database logged, and to no other.  NULL is none. */
void
undo_observe(Database *database)
{
	static const KeyObserver observer = {before_change, after_change};
	static uint64 usual_entries[USUAL_LOG_BYTES / sizeof(uint64)];
	static uint32 usual_buckets[USUAL_LOG_BYTES / LOG_BYTES_PER_BUCKET];

	if (undo.observed != NULL)
		undo.observed->attachment.observer = NULL;
	undo.observed = database;
	if (database == NULL)
		return;
	database->attachment.observer = &observer;
	if (undo.entries.data == NULL)
	{
		buffer_borrow(&undo.entries, (char *) usual_entries, sizeof(usual_entries));
		buffer_borrow(&undo.buckets, (char *) usual_buckets, sizeof(usual_buckets));
		(void) rehash();
	}
}

/* Forgets all that is logged, and logs no more of the nest. */
void
undo_give_up(void)
{
	undo_observe(NULL);
	buffer_free(&undo.entries);
	buffer_free(&undo.buckets);
	undo.covers_nest = false;
	undo.wanted = 0;
}

/*
 * Whether the nest is so unlikely to fill the map that the log is not worth this much.  Each shard
 * must have room for all of its request with its overhead, for the item to grow, and then some.
 */
static bool
has_ample_room(const Attachment *attachment, Size item_bytes)
{
	return op_least_free_bytes(attachment) >=
		   4 * undo.request_bytes + item_bytes / 2 + attachment->store.stride / 16;
}

/*
 * For an operation that gave OP_AGAIN, which may be because the log is full.  Returns whether to
 * try it again.  If not, the call has failed.
 */
bool
undo_make_room(Call *call)
{
	Size wanted = undo.wanted;
	bool is_optional = !undo.in_command;

	if (likely(wanted == 0))
		return true;
	undo.wanted = 0;
	is_optional = is_optional && has_ample_room(&undo.observed->attachment, wanted);
	call_charge(call, WORK_TO_COPY(wanted));
	if (!(is_optional && wanted > LARGE_ITEM_BYTES) && buffer_reserve(&undo.entries, wanted) &&
		rehash())
		return true;

	if (is_optional)
		undo_give_up();
	else
	{
		call->found_no_room = true;
		call_fail(call, "OOM the old values do not fit in partmap.resp_buffer_memory");
	}
	return is_optional;
}

/* Puts back the item that an entry holds.  Returns false if there is no room for it yet. */
static bool
put_back(Entry *entry)
{
	Database *database = &databases[entry->database];
	OpStatus status;
	MapKey key;
	int refreshes = 0;

	map_key_init(&key, name_of(entry).data, entry->name_len);
	undo_observe(database);
	do
		status = op_put_back(&database->attachment, &key, &entry->item, value_of(entry));
	while (status == OP_AGAIN ||
		   (status == OP_STALE && ++refreshes <= MAX_REFRESHES && database_follow(database)));
	return status != OP_FULL;
}

/* Whether the entry has the item that its key had when the log was so long, and should get back. */
static bool
is_due(const Entry *entry, uint32 start)
{
	if (entry->kind == ENTRY_COPY)
		return entry->next < start && entry_at(entry->next)->kind == ENTRY_KEY;
	return entry->kind == ENTRY_KEY;
}

/* Takes back what was logged from this offset on.  What finds no room waits for the rest to go. */
static void
take_back_from(uint32 start)
{
	uint32 waiting;
	int passes = 0;

	undo.is_taking_back = true;
	do
	{
		waiting = 0;
		for (uint32 at = start; at < undo.entries.end; at = offset_after(at))
		{
			if (!is_due(entry_at(at), start))
				continue;
			if (put_back(entry_at(at)))
				entry_at(at)->kind = ENTRY_SETTLED;
			else
				waiting++;
		}
	} while (waiting > 0 && ++passes < MAX_PASSES);
	undo.is_taking_back = false;

	if (waiting > 0)
		ereport(
			LOG, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
			errmsg("the Redis protocol could not take back the changes to %u keys of a full map",
				   waiting));
}

/* Begins the log of a nest whose commands have about so many bytes. */
void
undo_begin_nest(Size request_bytes)
{
	undo.covers_nest = true;
	undo.request_bytes = request_bytes;
}

/* Whether a nest has begun, and the log has all that it has changed. */
bool
undo_covers_nest(void)
{
	return undo.covers_nest;
}

/* Ends the log of a nest.  Nothing is taken back if the log has been given up. */
void
undo_end_nest(bool take_back)
{
	if (take_back)
		take_back_from(0);
	undo_give_up();
}

/* Logs the changes that a command makes to its map, until undo_end_command(). */
void
undo_begin_command(Call *call)
{
	Assert(!undo.in_command);
	undo_observe(call->database);
	undo.in_command = true;
	undo.command_start = (uint32) undo.entries.end;
}

/* Ends that.  Within a nest, changes that stay can still be taken back with the nest's. */
void
undo_end_command(bool take_back)
{
	Assert(undo.in_command);
	undo.in_command = false;
	if (take_back)
		take_back_from(undo.command_start);
	if (!undo.covers_nest)
		undo_give_up();
}

/* Cleans up after an error. */
void
undo_recover(void)
{
	undo_give_up();
	undo.in_command = undo.is_taking_back = false;
	undo.changing = NULL;
}
