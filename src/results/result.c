/*
 * result.c
 *		Finds and stores the results of functions and statements.
 *
 *	key:	| fingerprint | the caller's parts |
 *	value:	| Header | StoredTable | StoredStamp ... | StoredTable | ... | the caller's bytes |
 *
 * If the run had inputs, the key leads to their names instead, and the result is under a longer key
 * that ends with their values.  docs/internals-results.md says why each check is there.
 */
#include "postgres.h"

#include "access/xact.h"
#include "portability/instr_time.h"
#include "storage/procarray.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "catalog/xact.h"
#include "compat.h"
#include "map/map.h"
#include "results/catalog_state.h"
#include "results/environment.h"
#include "results/flight.h"
#include "results/pool.h"
#include "results/result.h"
#include "results/trigger.h"
#include "store/compiler.h"

/* A longer key is replaced with its digest. */
#define MAX_PLAIN_KEY 256
#define MAX_KEY_PART (1 << 20)
#define KEPT_KEY_BUFFER 8192

/* How long memory for the stamps that was refused is not asked for again, but after a reload.
 */
#define RETRY_MEMORY_MS 1000

/* The first byte of a value. */
#define VALUE_RESULT 'r'
#define VALUE_INPUTS 'i'

/* Stands for the writer of a stamp that was not settled.  It matches none. */
#define UNSETTLED PG_UINT64_MAX

#define ROWS_NONE 0         /* the relation is only locked */
#define ROWS_ALL 0xFFFFFFFF /* any change matters */

typedef struct Header
{
	char kind;
	uint32 tables;
	uint64 floor;
	uint64 least_xmin;
	TimestampTz clock_at; /* 0 unless the run read the clock */
	uint64 run_ns;
} Header;

typedef struct StoredTable
{
	Oid relation;
	TransactionId version;
	uint32 stamps; /* that follow, or one of the two above */
	uint32 last[2];
} StoredTable;

/* The halves of a transaction ID are apart, to do without padding. */
typedef struct StoredStamp
{
	uint32 stamp;
	uint32 last[2];
} StoredStamp;

/* Counts up when locks may have been released. */
static uint64 lock_epoch = 1;

/* Holds the key until the next request. */
static StringInfoData key_buffer;

/* The last snapshot, and whether the catalog lets it use the cache. */
static struct
{
	uint64 epoch;
	uint64 generation;
	TransactionId xmax;
	uint32 running;
	uint64 xmin;
} admitted;

static inline void
append(StringInfo buffer, const void *data, Size size)
{
	if (unlikely(buffer->len + size >= (Size) buffer->maxlen))
		enlargeStringInfo(buffer, (int) size);
	memcpy(buffer->data + buffer->len, data, size);
	buffer->len += (int) size;
}

static inline void
skip_stamps(Bytes *bytes, const StoredTable *table)
{
	Size size = table->stamps != ROWS_ALL ? table->stamps * sizeof(StoredStamp) : 0;

	bytes->data += size;
	bytes->len -= size;
}

static inline bool
fail(Request *request, Reason reason, const char *detail)
{
	request->cause = (Cause){reason, detail};
	return false;
}

/* Call this when a transaction ends or a subtransaction is rolled back.  Cannot fail. */
void
result_end_locks(void)
{
	lock_epoch++;
	flight_end_all();
}

static void
attach_stamps(void *unused)
{
	stamps_attach();
}

static pg_noinline bool
try_to_attach_stamps(void)
{
	static TimestampTz failed_at;
	static TimestampTz failed_reload;
	TimestampTz now = GetCurrentStatementStartTimestamp();

	if (failed_reload == PgReloadTime &&
		!TimestampDifferenceExceeds(failed_at, now, RETRY_MEMORY_MS))
		return false;
	if (try_in_subtransaction(attach_stamps, NULL) == NULL)
		return true;
	failed_at = now;
	failed_reload = PgReloadTime;
	return false;
}

/* Takes the memory that a first call would, or raises an error that says why it cannot. */
void
result_require_memory(Oid map)
{
	stamps_attach();
	pool_require_memory(map_open_even_sealed(map, 0));
}

static pg_noinline bool
admit_slowly(Request *request, Snapshot snapshot)
{
	admitted.epoch = 0;
	if (!stamps_attached() && !try_to_attach_stamps())
		return fail(request, REASON_NO_MEMORY, NULL);
	request->view = stamps_view_of(snapshot);
	if (!catalog_state_admit(&request->view))
		return fail(request, REASON_CATALOG_CHANGE, NULL);
	admitted.epoch = lock_epoch;
	admitted.generation = catalog_state.generation;
	admitted.xmax = snapshot->xmax;
	admitted.running = snapshot->xcnt;
	admitted.xmin = request->view.xmin;
	return true;
}

static inline bool
admit(Request *request, Snapshot snapshot)
{
	if (unlikely(snapshot == NULL || snapshot->snapshot_type != SNAPSHOT_MVCC))
		return fail(request, REASON_CONSTRUCT, "no ordinary snapshot");
	if (unlikely(snapshot->takenDuringRecovery))
		return fail(request, REASON_STANDBY, NULL);
	if (unlikely(IsolationIsSerializable()))
		return fail(request, REASON_SERIALIZABLE, NULL);

	/* Of two snapshots with one xmax, the later lists a subset of the other's transactions. */
	if (admitted.epoch != lock_epoch || admitted.xmax != snapshot->xmax ||
		admitted.running != snapshot->xcnt || catalog_state.stale != 0 ||
		admitted.generation != catalog_state.generation)
		return admit_slowly(request, snapshot);
	request->view = (StampView){snapshot, admitted.xmin};
	return true;
}

static pg_noinline void
renew_key_buffer(void)
{
	char *fresh = MemoryContextAlloc(TopMemoryContext, 2 * MAX_PLAIN_KEY);

	if (key_buffer.data != NULL)
		pfree(key_buffer.data);
	key_buffer = (StringInfoData){.data = fresh, .maxlen = 2 * MAX_PLAIN_KEY};
}

/* Begins the key, or returns false if this snapshot must bypass the cache.  Not in parallel mode.
 */
bool
result_begin(Request *request, Snapshot snapshot)
{
	Assert(!IsInParallelMode());
	request->cause = (Cause){REASON_NONE, NULL};
	request->recording = NULL;
	if (!admit(request, snapshot))
		return false;
	if (unlikely(key_buffer.data == NULL || key_buffer.maxlen > KEPT_KEY_BUFFER))
		renew_key_buffer();
	key_buffer.len = 0;
	append(&key_buffer, environment_fingerprint(), FINGERPRINT_BYTES);
	request->generation = catalog_state.generation;
	return true;
}

/* Adds a part to the key.  NULL differs from no bytes.  False if there are too many. */
bool
result_add_bytes(const void *data, Size size)
{
	int32 length = data != NULL ? (int32) size : -1;

	if (size > MAX_KEY_PART)
		return false;
	append(&key_buffer, &length, sizeof(length));
	if (data != NULL)
		append(&key_buffer, data, size);
	return true;
}

/* Goes by the bytes, as equal values like 1.0 and 1.00 can give different results. */
bool
result_add_datum(NullableDatum datum, int16 length, bool by_value)
{
	const struct varlena *flat;

	if (datum.isnull)
		return result_add_bytes(NULL, 0);
	if (by_value)
		return result_add_bytes(&datum.value, sizeof(Datum));
	if (length != -1)
		return result_add_bytes(DatumGetPointer(datum.value),
								length > 0 ? (Size) length : strlen(DatumGetCString(datum.value)));
	flat = PG_DETOAST_DATUM_PACKED(datum.value);
	return result_add_bytes(VARDATA_ANY(flat), VARSIZE_ANY_EXHDR(flat));
}

static pg_noinline void
digest_key(StringInfo key)
{
	uint8 digest[DIGEST_BYTES];

	digest_of(key->data, key->len, digest);
	key->len = 0;
	append(key, digest, sizeof(digest));
}

static inline Bytes
finish_key(StringInfo key)
{
	if (unlikely(key->len > MAX_PLAIN_KEY))
		digest_key(key);
	return (Bytes){key->data, key->len};
}

/* The key that goes on with the present values of some inputs. */
static Bytes
key_with_inputs(Bytes key, List *inputs)
{
	StringInfoData longer;
	ListCell *cell;

	initStringInfo(&longer);
	append(&longer, key.data, key.len);
	foreach(cell, inputs)
		environment_append_input(&longer, lfirst(cell));
	return finish_key(&longer);
}

static List *
read_inputs(Bytes value)
{
	const char *names = memcpy(palloc(value.len), value.data, value.len);
	List *inputs = NIL;

	for (const char *name = names + 1; name < names + value.len; name += strlen(name) + 1)
		inputs = lappend(inputs, (void *) name);
	return inputs;
}

/* Names the transaction that holds a snapshot's xmin back. */
const char *
result_oldest_transaction(const StampView *view)
{
	TransactionId xid = view->snapshot->xmin;
	int process = BackendXidGetPid(xid);

	return process != 0 ? psprintf("transaction %u of process %d", xid, process)
						: psprintf("transaction %u", xid);
}

static pg_noinline bool
fail_by_floor(Request *request)
{
	return fail(request, REASON_OLD_TRANSACTION, result_oldest_transaction(&request->view));
}

static pg_noinline bool
fail_unsettled(Request *request, uint32 stamp, Oid table)
{
	if (stamps_wait_for_oldest(&request->view, stamp))
		return fail_by_floor(request);
	return fail(request, REASON_UNSETTLED, get_rel_name(table));
}

/* A statement's rows are visible before its AFTER triggers fire, so stamps cannot tell this. */
static inline bool
has_written(Oid table)
{
	LOCKTAG tag;

	if (!TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return false;
	SET_LOCKTAG_RELATION(tag, MyDatabaseId, table);
	return compat_lock_held(&tag, RowExclusiveLock);
}

/* Whether the snapshot sees the same of a table's rows as the run did.  Takes its stamps. */
static inline bool
rows_are_unchanged(Request *request, const StoredTable *table, Bytes *value)
{
	Bytes stamps = *value;
	bool changed = false;
	bool settled;
	uint64 last;

	skip_stamps(value, table);
	if (unlikely(has_written(table->relation)))
		return fail(request, REASON_OWN_WRITE, get_rel_name(table->relation));
	if (table->stamps == ROWS_NONE)
		return true;
	settled = stamps_read(&request->view, stamp_of_table(table->relation), &last);
	if (settled && memcmp(&last, table->last, sizeof(last)) == 0)
		return true;
	if (table->stamps == ROWS_ALL)
		return settled ? fail(request, REASON_TABLE_CHANGED, get_rel_name(table->relation))
					   : fail_unsettled(request, stamp_of_table(table->relation), table->relation);

	for (uint32 i = 0; i < table->stamps; i++)
	{
		StoredStamp stored;

		bytes_take(&stamps, &stored, sizeof(stored));
		if (!stamps_read(&request->view, stored.stamp, &last))
			return fail_unsettled(request, stored.stamp, table->relation);
		changed |= memcmp(&last, stored.last, sizeof(last)) != 0;
	}
	return !changed || fail(request, REASON_ROWS_CHANGED, get_rel_name(table->relation));
}

/* A snapshot from before a table was rewritten finds it empty. */
static inline bool
sees_version(Request *request, const TableWatch *watch)
{
	return stamps_is_finished(&request->view, watch->visible_from) ||
		   fail(request, REASON_CATALOG_CHANGE, NULL);
}

/* A hit takes the locks of a run, so that the two wait for the same DDL and see the same of it. */
static inline bool
lock_tables(Request *request, uint32 count, Bytes tables)
{
	for (; count > 0; count--)
	{
		StoredTable table;
		TableWatch *watch;

		bytes_take(&tables, &table, sizeof(table));
		skip_stamps(&tables, &table);
		watch = table_watch_entry(table.relation);
		if (watch->locked_in != lock_epoch)
		{
			LockRelationOid(table.relation, AccessShareLock);
			watch->locked_in = lock_epoch;
		}
		if (unlikely(catalog_state.stale != 0) && (!admit(request, request->view.snapshot) ||
												   request->generation != catalog_state.generation))
			return fail(request, REASON_CATALOG_CHANGE, NULL);
		if (table.stamps == ROWS_NONE)
			continue;
		watch = table_watch(table.relation);
		if (!sees_version(request, watch))
			return false;
		if (watch->version != table.version)
			return fail(request, REASON_ROWS_CHANGED, get_rel_name(table.relation));
	}
	return true;
}

static pg_noinline bool
is_young(const Request *request, TimestampTz read_at)
{
	return GetCurrentTimestamp() - read_at <= request->clock &&
		   read_at - GetCurrentTransactionStartTimestamp() <= request->clock;
}

/* What a hit within a run depends on, that run depends on too. */
static pg_noinline void
tell_outer_run(const Header *header, Bytes tables, List *inputs)
{
	Recording *outer = current_recording;
	ListCell *cell;

	outer->least_xmin = Max(outer->least_xmin, header->least_xmin);
	foreach(cell, inputs)
		recording_note_input(outer, *(char *) lfirst(cell), (char *) lfirst(cell) + 1);
	for (uint32 i = 0; i < header->tables; i++)
	{
		StoredTable table;
		TableRead *read;

		bytes_take(&tables, &table, sizeof(table));
		read = recording_table(outer, table.relation);
		read->rows.overflowed |= table.stamps == ROWS_ALL;
		for (uint32 j = 0; table.stamps != ROWS_ALL && j < table.stamps; j++)
		{
			StoredStamp stored;

			bytes_take(&tables, &stored, sizeof(stored));
			number_set_add(&read->rows, stored.stamp, outer->context);
		}
	}
}

/* Whether a stored result is right for the request. */
static inline bool
check(Request *request, Bytes value, List *inputs)
{
	Header header;
	Bytes tables;

	bytes_take(&value, &header, sizeof(header));
	if (unlikely(header.floor != stamps_floor()))
		return false;
	if (unlikely(request->view.xmin < header.least_xmin))
		return fail_by_floor(request);

	/* Within another run, its age would add to that run's. */
	if (unlikely(header.clock_at != 0) &&
		(current_recording != NULL || !is_young(request, header.clock_at)))
		return fail(request, REASON_EXPIRED, NULL);

	tables = value;
	for (uint32 i = 0; i < header.tables; i++)
	{
		StoredTable table;

		bytes_take(&value, &table, sizeof(table));
		if (!rows_are_unchanged(request, &table, &value))
			return false;
	}
	if (!lock_tables(request, header.tables, tables))
		return false;
	if (unlikely(current_recording != NULL))
		tell_outer_run(&header, tables, inputs);
	request->found = value;
	request->found_by_clock = header.clock_at != 0;
	request->run_ns = header.run_ns;
	return true;
}

/* Leaves the key that was last asked for in "request->key". */
static inline bool
look_up(Request *request, Map *map, Bytes key)
{
	List *inputs = NIL;
	Bytes value;

	request->key = key;
	if (!pool_get(map, key, &value))
		return false;
	if (unlikely(value.data[0] == VALUE_INPUTS))
	{
		inputs = read_inputs(value);
		request->key = key_with_inputs(key, inputs);
		if (!pool_get(map, request->key, &value))
			return false;
	}
	return value.data[0] == VALUE_RESULT && check(request, value, inputs);
}

/* False if the request has a map that cannot be used. */
static inline bool
open_map(const Request *request, Map **map)
{
	*map = OidIsValid(request->map) ? pool_open_map(request->map) : NULL;
	return *map != NULL || !OidIsValid(request->map);
}

/* Whether a statement would hit.  It counts nothing, and waits only for locks. */
bool
result_peek(Request *request)
{
	Assert(!OidIsValid(request->map));
	return look_up(request, NULL, finish_key(&key_buffer));
}

/* Counts a request that was no hit, by its cause. */
void
result_count(Request *request)
{
	bool is_miss = reason_is_of_miss(request->cause.reason);
	Map *map;

	if (open_map(request, &map) && map != NULL)
		(*(is_miss ? &map->attachment.misses : &map->attachment.bypasses))++;
	(is_miss ? result_stats_miss : result_stats_bypass)(&request->subject, request->cause.reason,
														request->cause.detail);
}

static inline Outcome
count_hit(const Request *request, Map *map)
{
	if (map != NULL)
		map->attachment.hits++;
	result_stats_hit(&request->subject, request->run_ns);
	return OUTCOME_HIT;
}

static pg_noinline Outcome
prepare_run(Request *request, Map *map, Bytes key, MemoryContext context)
{
	bool leads = false;

	if (!reason_is_of_miss(request->cause.reason))
		return OUTCOME_BYPASS;
	request->room = Min(pool_max_value(map), MaxAllocSize / 2);
	if (request->room == 0)
	{
		(void) fail(request, REASON_NO_MEMORY, NULL);
		return OUTCOME_BYPASS;
	}
	if (!flight_lead(request->key, &leads) && flight_wait(request->key) &&
		open_map(request, &map) && look_up(request, map, key))
		return count_hit(request, map);

	request->recording = recorder_begin(context, request->clock > 0);
	request->recording->leads = leads;
	request->run_ns = 0;
	context = request->recording->context;
	request->key =
		(Bytes){memcpy(MemoryContextAlloc(context, key.len), key.data, key.len), key.len};
	if (request->cause.detail != NULL)
		request->cause.detail = MemoryContextStrdup(context, request->cause.detail);
	return OUTCOME_RECORD;
}

/*
 * Looks for the result of the key.  A hit is counted, and a bypass is not yet.  For a run, the
 * recording is made in a child of "context".
 */
HOT_PATH Outcome
result_find(Request *request, MemoryContext context)
{
	Bytes key = finish_key(&key_buffer);
	Map *map;

	if (unlikely(!open_map(request, &map)))
	{
		(void) fail(request, REASON_NOT_SEALED, NULL);
		return OUTCOME_BYPASS;
	}
	if (likely(look_up(request, map, key)))
		return count_hit(request, map);
	return prepare_run(request, map, key, context);
}

/* Does some of the request's run. */
void
result_run(Request *request, void (*work)(void *arg), void *arg)
{
	instr_time start;
	instr_time end;

	INSTR_TIME_SET_CURRENT(start);
	recorder_run(request->recording, work, arg);
	INSTR_TIME_SET_CURRENT(end);
	INSTR_TIME_SUBTRACT(end, start);
	request->run_ns += (uint64) (INSTR_TIME_GET_DOUBLE(end) * 1e9);
}

/* Gives a stamp's last writer, or UNSETTLED.  Returns whether it is settled. */
static bool
read_stamp(const Request *request, uint32 stamp, uint32 last[2])
{
	uint64 writer;
	bool settled = stamps_read(&request->view, stamp, &writer);

	writer = settled ? writer : UNSETTLED;
	memcpy(last, &writer, sizeof(writer));
	return settled;
}

/* While a table's own stamp is settled, those of its rows need not be: others have hit them. */
static bool
append_table(Request *request, StringInfo value, TableRead *read, Header *header)
{
	StoredTable table = {.relation = read->relation};
	const TableWatch *watch;
	bool settled;

	if (has_written(read->relation))
		return fail(request, REASON_OWN_WRITE, get_rel_name(read->relation));
	if (read->rows.count == 0 && !read->rows.overflowed)
	{
		append(value, &table, sizeof(table));
		return true;
	}
	watch = table_watch(read->relation);
	if (!sees_version(request, watch))
		return false;
	header->least_xmin =
		Max(header->least_xmin, stamps_want_columns(read->relation, &read->columns));

	number_set_add(&read->rows, stamp_of_all_rows(read->relation), request->recording->context);
	number_set_settle(&read->rows);
	table.version = watch->version;
	table.stamps = read->rows.overflowed ? ROWS_ALL : (uint32) read->rows.count;
	settled = read_stamp(request, stamp_of_table(read->relation), table.last);
	if (!settled && read->rows.overflowed)
		return fail_unsettled(request, stamp_of_table(read->relation), read->relation);
	append(value, &table, sizeof(table));
	for (int i = 0; !read->rows.overflowed && i < read->rows.count; i++)
	{
		StoredStamp stored = {.stamp = read->rows.numbers[i]};

		if (!read_stamp(request, stored.stamp, stored.last) && !settled)
			return fail_unsettled(request, stored.stamp, read->relation);
		append(value, &stored, sizeof(stored));
	}
	return true;
}

/* The stamps are read after the run.  If they are settled then, all its snapshots saw the same. */
static bool
append_conditions(Request *request, StringInfo value)
{
	const Recording *recording = request->recording;
	Header header;
	ListCell *cell;

	memset(&header, 0, sizeof(header));
	header.kind = VALUE_RESULT;
	header.tables = list_length(recording->tables);
	header.floor = stamps_floor();
	header.least_xmin = Max(header.floor, recording->least_xmin);
	header.clock_at = recording->clock != NULL ? GetCurrentTransactionStartTimestamp() : 0;
	header.run_ns = request->run_ns;
	append(value, &header, sizeof(header));
	foreach(cell, recording->tables)
	{
		if (!append_table(request, value, lfirst(cell), &header))
			return false;
	}
	memcpy(value->data, &header, sizeof(header));
	return request->view.xmin >= header.least_xmin || fail_by_floor(request);
}

/* Stores the names of the run's inputs with those of earlier runs, and returns the result's key. */
static Bytes
store_inputs(Request *request, Map *map)
{
	Recording merged = {.context = CurrentMemoryContext};
	StringInfoData names;
	Bytes value;
	ListCell *cell;

	if (pool_get(map, request->key, &value) && value.data[0] == VALUE_INPUTS)
		merged.inputs = read_inputs(value);
	recording_merge(&merged, &(Recording){.inputs = request->recording->inputs});
	if (merged.inputs == NIL)
		return request->key;

	initStringInfo(&names);
	appendStringInfoChar(&names, VALUE_INPUTS);
	foreach(cell, merged.inputs)
		append(&names, lfirst(cell), strlen(lfirst(cell)) + 1);
	(void) pool_put(map, request->key, (Bytes){names.data, names.len}, TICKS_FOREVER);
	return key_with_inputs(request->key, merged.inputs);
}

static bool
store(Request *request, Bytes bytes)
{
	StringInfoData value;
	Map *map;

	initStringInfo(&value);
	if (!catalog_state_confirm(request->generation))
		return fail(request, REASON_CATALOG_CHANGE, NULL);
	if (!append_conditions(request, &value))
		return false;
	if (value.len + bytes.len > request->room)
		return fail(request, REASON_TOO_LARGE, NULL);
	append(&value, bytes.data, bytes.len);
	return open_map(request, &map) &&
		   pool_put(map, store_inputs(request, map), (Bytes){value.data, value.len}, TICKS_FOREVER);
}

/* The key of a function's unwatched tables.  A new body starts with none. */
static Bytes
unwatched_key(Oid function)
{
	HeapTuple tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));
	uint32 *key = palloc0(3 * sizeof(uint32));

	key[0] = function;
	key[1] = HeapTupleIsValid(tuple) ? HeapTupleHeaderGetRawXmin(tuple->t_data) : 0;
	return (Bytes){(char *) key, 3 * sizeof(uint32)};
}

/* The tables that runs of a function have read and that were not watched then. */
List *
result_unwatched_tables(Oid function)
{
	List *tables = NIL;
	Bytes value;

	if (!pool_get(NULL, unwatched_key(function), &value))
		return NIL;
	for (Oid table; value.len > 0; tables = lappend_oid(tables, table))
		bytes_take(&value, &table, sizeof(table));
	return tables;
}

static void
remember_unwatched(Oid function, List *found)
{
	List *known = result_unwatched_tables(function);
	List *all = list_union_oid(known, found);
	StringInfoData value;
	ListCell *cell;

	if (list_length(all) == list_length(known) || pool_max_value(NULL) == 0)
		return;
	initStringInfo(&value);
	foreach(cell, all)
		append(&value, &lfirst_oid(cell), sizeof(Oid));
	(void) pool_put(NULL, unwatched_key(function), (Bytes){value.data, value.len}, TICKS_FOREVER);
}

/*
 * Ends a run: stores its bytes unless it or the caller has a reason not to, counts it, and frees
 * the recording.  The request's snapshot must still be there.  Returns whether it was stored.
 */
bool
result_finish(Request *request, Bytes bytes, Reason failure)
{
	Recording *recording = request->recording;
	MemoryContext caller = MemoryContextSwitchTo(recording->context);
	bool stored = false;

	/* A run that was cut short has executors open, and whatever it goes on to read is unseen. */
	if (failure != REASON_NONE && recording->refusal.reason == REASON_NONE &&
		recording->open_executors != 0)
		recording_refuse(recording, failure, NULL);
	recorder_stop(recording);
	if (recording->unwatched != NIL && OidIsValid(request->subject.function))
		remember_unwatched(request->subject.function, recording->unwatched);

	if (recording->refusal.reason != REASON_NONE)
		request->cause = recording->refusal;
	else if (recording->clock != NULL && request->clock == 0)
		(void) fail(request, REASON_CLOCK, recording->clock);
	else if (failure != REASON_NONE)
		(void) fail(request, failure, NULL);
	else
		stored = store(request, bytes);
	flight_end(&recording->leads);
	result_count(request);

	MemoryContextSwitchTo(caller);
	request->recording = NULL;
	MemoryContextDelete(recording->context);
	return stored;
}
