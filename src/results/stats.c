/*
 * stats.c
 *		Counts the hits, misses and bypasses of each memoized function and each kind of statement.
 *
 * The rows lie in one small segment, which like the registry does not count against any limit.  A
 * backend looks a row up once, under the registry lock.  From then on it adds to its own stripe of
 * the row's counts, with no lock.  Only the causes of misses need the row's spinlock.
 *
 * When all rows are taken, one that has seen few calls lately gives way.  Counts that are on their
 * way to it just then are lost or go to its heir, which statistics can bear.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_authid.h"
#include "mb/pg_wchar.h"
#include "storage/spin.h"
#include "utils/hsearch.h"
#include "utils/timestamp.h"

#include "catalog/definition.h"
#include "catalog/xact.h"
#include "compat.h"
#include "results/stats.h"
#include "shmem/dsm_space.h"
#include "shmem/registry.h"

#define ROWS 1024
#define STRIPES 16
#define CAUSES 4

/* Of a longer text, the middle is left out: both the columns and the conditions tell it apart. */
#define TEXT_BYTES 1024
#define ELLIPSIS " ... "

/* A row gives way if it is the lightest of so many, and each look at it makes it lighter. */
#define CANDIDATES 16
#define DECAY 0.99

#define RETRY_MS 1000

/* A statement has a row for each role, so that no role is shown the constants of another's. */
typedef struct RowKey
{
	uint64 query_id;
	Oid function;
	Oid role;
} RowKey;

/* What is read far more often than it is written.  The registry lock guards changes. */
typedef struct RowHead
{
	RowKey key;
	uint64 incarnation;
	Oid database;  /* InvalidOid if the row is free */
	uint32 tenure; /* grows when the row is given up */
} RowHead;

typedef struct CountedCause
{
	uint64 count;
	Reason reason;
	char detail[DETAIL_BYTES]; /* the latest */
} CountedCause;

typedef struct RowBody
{
	slock_t mutex; /* guards the causes; the registry lock guards the rest */
	CountedCause causes[CAUSES];
	double weight;
	uint64 weighed_calls;
	char text[TEXT_BYTES];
} RowBody;

typedef enum Count
{
	COUNT_HITS,
	COUNT_MISSES,
	COUNT_BYPASSES,
	COUNT_SAVED_NS,
} Count;

#define COUNTS (COUNT_SAVED_NS + 1)

typedef struct Table
{
	pg_atomic_uint64 counts[STRIPES][ROWS][COUNTS];
	RowHead heads[ROWS];
	RowBody bodies[ROWS];
	int hand; /* the next candidate to give way */
} Table;

/* What this backend has yet to add to a row. */
typedef struct Tally
{
	RowKey key;
	int row;
	uint32 tenure;
	bool pending; /* it is in the list of that name */
	struct Tally *next;
	uint64 counts[COUNTS];
	CountedCause cause;
} Tally;

/* A row as it is read.  Those of one statement are merged. */
typedef struct Reading
{
	RowKey key;
	uint64 counts[COUNTS];
	CountedCause causes[CAUSES];
	char *text;
} Reading;

static Table *table;
static uint64 incarnation;

static HTAB *tallies;
static Tally *last_tally;
static Tally *pending;

static void
init_handle(void *memory)
{
	*(dsm_handle *) memory = DSM_HANDLE_INVALID;
}

static void
forget_table(dsm_segment *segment, Datum arg)
{
	table = NULL;
}

static void
format_table(Table *fresh)
{
	memset(fresh, 0, sizeof(Table));
	for (int row = 0; row < ROWS; row++)
	{
		SpinLockInit(&fresh->bodies[row].mutex);
		for (int i = 0; i < STRIPES * COUNTS; i++)
			pg_atomic_init_u64(&fresh->counts[i / COUNTS][row][i % COUNTS], 0);
	}
}

/* Maps the table, and makes it if "create" points to true.  The space lock guards its handle. */
static void
attach_table(void *create)
{
	dsm_handle *handle;
	dsm_segment *segment = NULL;

	if (table != NULL || !registry_attach(*(bool *) create))
		return;
	incarnation = database_incarnation(MyDatabaseId);
	handle = compat_late_memory("partmap result stats", sizeof(dsm_handle), init_handle);
	if (*handle == DSM_HANDLE_INVALID && *(bool *) create)
	{
		space_lock();
		if (*handle == DSM_HANDLE_INVALID)
		{
			segment = space_create(sizeof(Table), 0, "the statistics of cached results");
			format_table(dsm_segment_address(segment));
			dsm_pin_segment(segment);
			pg_write_barrier();
			*handle = dsm_segment_handle(segment);
		}
		space_unlock();
	}
	if (*handle == DSM_HANDLE_INVALID)
		return;
	if (segment == NULL && (segment = dsm_attach(*handle)) == NULL)
		elog(ERROR, "could not attach to the statistics of cached results");
	on_dsm_detach(segment, forget_table, 0);
	dsm_pin_mapping(segment);
	table = dsm_segment_address(segment);
}

static bool
try_to_attach(void)
{
	static TimestampTz refused_at;

	if (table == NULL &&
		TimestampDifferenceExceeds(refused_at, GetCurrentStatementStartTimestamp(), RETRY_MS) &&
		try_in_subtransaction(attach_table, &(bool){true}) != NULL)
		refused_at = GetCurrentTimestamp();
	return table != NULL;
}

static uint64
sum_of(int row, Count count)
{
	uint64 sum = 0;

	for (int stripe = 0; stripe < STRIPES; stripe++)
		sum += pg_atomic_read_u64(&table->counts[stripe][row][count]);
	return sum;
}

static bool
is_of_this_database(const RowHead *head)
{
	return head->database == MyDatabaseId && head->incarnation == incarnation;
}

/* The key's row, or -1. */
static int
find_row(const RowKey *key)
{
	Assert(registry_is_locked(LW_SHARED));
	for (int row = 0; row < ROWS; row++)
	{
		if (memcmp(&table->heads[row].key, key, sizeof(*key)) == 0 &&
			is_of_this_database(&table->heads[row]))
			return row;
	}
	return -1;
}

/* A free row, or else the lightest of the next few. */
static int
choose_row(void)
{
	int lightest = table->hand;

	for (int row = 0; row < ROWS; row++)
	{
		if (!OidIsValid(table->heads[row].database))
			return row;
	}
	for (int i = 0; i < CANDIDATES; i++, table->hand = (table->hand + 1) % ROWS)
	{
		RowBody *body = &table->bodies[table->hand];
		uint64 calls = sum_of(table->hand, COUNT_HITS) + sum_of(table->hand, COUNT_MISSES) +
					   sum_of(table->hand, COUNT_BYPASSES);

		body->weight = body->weight * DECAY + (double) (calls - body->weighed_calls);
		body->weighed_calls = calls;
		if (body->weight < table->bodies[lightest].weight)
			lightest = table->hand;
	}
	return lightest;
}

static void
free_row(int row)
{
	RowBody *body = &table->bodies[row];

	Assert(registry_is_locked(LW_EXCLUSIVE));
	table->heads[row].database = InvalidOid;
	table->heads[row].tenure++;
	for (int i = 0; i < STRIPES * COUNTS; i++)
		pg_atomic_write_u64(&table->counts[i / COUNTS][row][i % COUNTS], 0);
	body->weight = 0;
	body->weighed_calls = 0;
	SpinLockAcquire(&body->mutex);
	memset(body->causes, 0, sizeof(body->causes));
	SpinLockRelease(&body->mutex);
}

/* Fits a text into TEXT_BYTES, and cuts no character in two. */
static void
abridge(Bytes text, char *target)
{
	const int half = (TEXT_BYTES - (int) sizeof(ELLIPSIS)) / 2 - MAX_MULTIBYTE_CHAR_LEN;
	int len = (int) text.len;
	int head = len < TEXT_BYTES ? len : pg_mbcliplen(text.data, len, half);
	int tail = len < TEXT_BYTES ? len : pg_mbcliplen(text.data, len, len - half);

	snprintf(target, TEXT_BYTES, "%.*s%s%.*s", head, text.data, head < len ? ELLIPSIS : "",
			 len - tail, text.data + tail);
}

/* Finds or makes the tally's row. */
static void
enter_row(Tally *tally, Bytes text)
{
	registry_lock(LW_SHARED);
	tally->row = find_row(&tally->key);
	if (tally->row < 0)
	{
		char abridged[TEXT_BYTES] = "";

		registry_unlock();
		if (text.len > 0)
			abridge(text, abridged);
		registry_lock(LW_EXCLUSIVE);
		tally->row = find_row(&tally->key);
		if (tally->row < 0)
		{
			RowHead *head = &table->heads[tally->row = choose_row()];

			free_row(tally->row);
			*head = (RowHead){tally->key, incarnation, MyDatabaseId, head->tenure};
			memcpy(table->bodies[tally->row].text, abridged, TEXT_BYTES);
		}
	}
	tally->tenure = table->heads[tally->row].tenure;
	registry_unlock();
}

/* Keeps the commonest causes as the Space-Saving algorithm does: a new one succeeds the rarest. */
static void
add_cause(CountedCause *causes, const CountedCause *more)
{
	CountedCause *chosen = &causes[0];
	uint64 count;

	for (int i = 1; i < CAUSES && chosen->reason != more->reason; i++)
	{
		if (causes[i].reason == more->reason || causes[i].count < chosen->count)
			chosen = &causes[i];
	}
	count = chosen->count + more->count;
	*chosen = *more;
	chosen->count = count;
}

static inline bool
has_row(const Tally *tally)
{
	return tally->row >= 0 && table->heads[tally->row].tenure == tally->tenure;
}

static void
flush_cause(Tally *tally)
{
	if (tally->cause.count > 0 && has_row(tally))
	{
		RowBody *body = &table->bodies[tally->row];

		SpinLockAcquire(&body->mutex);
		add_cause(body->causes, &tally->cause);
		SpinLockRelease(&body->mutex);
	}
	tally->cause.count = 0;
}

/* Adds this backend's counts to the shared rows.  Call it when a transaction ends.  Cannot fail. */
void
result_stats_flush(void)
{
	for (; pending != NULL && table != NULL; pending = pending->next)
	{
		for (int i = 0; i < COUNTS; i++)
		{
			if (pending->counts[i] > 0 && has_row(pending))
				pg_atomic_fetch_add_u64(&table->counts[MyProcPid % STRIPES][pending->row][i],
										(int64) pending->counts[i]);
			pending->counts[i] = 0;
		}
		flush_cause(pending);
		pending->pending = false;
	}
}

/* Starts the table of tallies afresh.  Those of rows that have given way would pile up. */
static void
renew_tallies(void)
{
	HASHCTL control = {.keysize = sizeof(RowKey), .entrysize = sizeof(Tally)};
	HTAB *old = tallies;

	result_stats_flush();
	tallies = hash_create("partmap result stats", 16, &control, HASH_ELEM | HASH_BLOBS);
	last_tally = NULL;
	hash_destroy(old);
}

static pg_noinline Tally *
find_tally(const RowKey *key, Bytes text)
{
	Tally *tally;
	bool found;

	if (!try_to_attach())
		return NULL;
	if (tallies == NULL || hash_get_num_entries(tallies) > ROWS)
		renew_tallies();
	tally = hash_search(tallies, key, HASH_ENTER, &found);
	if (!found)
		*tally = (Tally){.key = *key, .row = -1};
	if (!has_row(tally))
		enter_row(tally, text);
	if (!tally->pending)
	{
		tally->pending = true;
		tally->next = pending;
		pending = tally;
	}
	return last_tally = tally;
}

/* A pending tally for the subject, or NULL if there is no memory. */
static inline Tally *
tally_of(const ResultSubject *subject)
{
	RowKey key = {.function = subject->function};

	if (!OidIsValid(subject->function))
		key = (RowKey){.query_id = subject->query_id, .role = GetUserId()};
	if (likely(last_tally != NULL && last_tally->pending &&
			   memcmp(&last_tally->key, &key, sizeof(key)) == 0))
		return last_tally;
	return find_tally(&key, subject->text);
}

void
result_stats_hit(const ResultSubject *subject, uint64 saved_ns)
{
	Tally *tally = tally_of(subject);

	if (likely(tally != NULL))
	{
		tally->counts[COUNT_HITS]++;
		tally->counts[COUNT_SAVED_NS] += saved_ns;
	}
}

static void
count_with_cause(const ResultSubject *subject, Count count, Reason reason, const char *detail)
{
	Tally *tally = tally_of(subject);
	int len = detail != NULL ? (int) strlen(detail) : 0;

	if (tally == NULL)
		return;
	tally->counts[count]++;
	if (reason == REASON_NONE)
		return;
	if (reason != tally->cause.reason)
		flush_cause(tally);
	if (len >= DETAIL_BYTES)
		len = pg_mbcliplen(detail, len, DETAIL_BYTES - 1);
	tally->cause.count++;
	tally->cause.reason = reason;
	strlcpy(tally->cause.detail, len > 0 ? detail : "", len + 1);
}

void
result_stats_miss(const ResultSubject *subject, Reason reason, const char *detail)
{
	count_with_cause(subject, COUNT_MISSES, reason, detail);
}

void
result_stats_bypass(const ResultSubject *subject, Reason reason, const char *detail)
{
	count_with_cause(subject, COUNT_BYPASSES, reason, detail);
}

/* Zeroes a function's counts.  Other backends lose those that they have yet to add. */
void
result_stats_reset(Oid function)
{
	int row;

	attach_table(&(bool){false});
	if (table == NULL)
		return;
	result_stats_flush();
	registry_lock(LW_EXCLUSIVE);
	row = find_row(&(RowKey){.function = function});
	if (row >= 0)
		free_row(row);
	registry_unlock();
}

/* Adds a row to a reading.  The text and the causes of a statement are for its own role to see. */
static void
read_row(int row, bool sees_all, Reading *reading)
{
	RowBody *body = &table->bodies[row];
	Oid role = table->heads[row].key.role;
	CountedCause causes[CAUSES];

	for (int i = 0; i < COUNTS; i++)
		reading->counts[i] += sum_of(row, (Count) i);
	if (OidIsValid(role) && role != GetUserId() && !sees_all)
		return;
	if (reading->text == NULL && OidIsValid(role))
		reading->text = pstrdup(body->text);

	SpinLockAcquire(&body->mutex);
	memcpy(causes, body->causes, sizeof(causes));
	SpinLockRelease(&body->mutex);
	for (int i = 0; i < CAUSES; i++)
	{
		if (causes[i].count > 0)
			add_cause(reading->causes, &causes[i]);
	}
}

static ResultStats *
present(const Reading *reading)
{
	ResultStats *stats = palloc(sizeof(ResultStats));
	const CountedCause *commonest = &reading->causes[0];

	for (int i = 1; i < CAUSES; i++)
	{
		if (reading->causes[i].count > commonest->count)
			commonest = &reading->causes[i];
	}
	*stats = (ResultStats){.function = reading->key.function,
						   .text = reading->text,
						   .hits = reading->counts[COUNT_HITS],
						   .misses = reading->counts[COUNT_MISSES],
						   .bypasses = reading->counts[COUNT_BYPASSES],
						   .saved_ms = (double) reading->counts[COUNT_SAVED_NS] / 1e6};
	if (!OidIsValid(stats->function) && stats->text == NULL)
		stats->text = pstrdup("<insufficient privilege>");
	if (commonest->count > 0)
		stats->reason = reason_explain(
			commonest->reason, commonest->detail[0] != '\0' ? pstrdup(commonest->detail) : NULL);
	return stats;
}

/* The ResultStats of this database, as the current user may see them. */
List *
result_stats_list(void)
{
	HASHCTL control = {
		.keysize = sizeof(RowKey), .entrysize = sizeof(Reading), .hcxt = CurrentMemoryContext};
	bool sees_all = has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS);
	HTAB *readings;
	HASH_SEQ_STATUS scan;
	Reading *reading;
	List *list = NIL;

	attach_table(&(bool){false});
	if (table == NULL)
		return NIL;
	result_stats_flush();

	readings = hash_create("partmap readings", 64, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	registry_lock(LW_SHARED);
	for (int row = 0; row < ROWS; row++)
	{
		RowKey key = table->heads[row].key;
		bool found;

		if (!is_of_this_database(&table->heads[row]))
			continue;
		key.role = InvalidOid;
		reading = hash_search(readings, &key, HASH_ENTER, &found);
		if (!found)
			*reading = (Reading){.key = key};
		read_row(row, sees_all, reading);
	}
	registry_unlock();

	hash_seq_init(&scan, readings);
	while ((reading = hash_seq_search(&scan)) != NULL)
		list = lappend(list, present(reading));
	hash_destroy(readings);
	return list;
}
