/*
 * loop.c
 *		Calls to a cache, one after another, with no SQL between them.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "cache.h"
#include "row.h"

/* The clock is read once for so many batches. */
#define BATCHES_PER_CHECK 20

typedef struct Work
{
	const Cache *cache;
	bool writes;
	bool batches;
	uint32 key_count;
	uint32 value_len;
	const char *value;
} Work;

PG_FUNCTION_INFO_V1(partmap_bench_loop);
PG_FUNCTION_INFO_V1(partmap_bench_pass);

/* Reads the arguments (map, operation, keys, value_size), which start at "first". */
static Work
work_from_arguments(FunctionCallInfo fcinfo, int first)
{
	const char *operation = text_to_cstring(PG_GETARG_TEXT_PP(first + 1));
	Work work = {.writes = strncmp(operation, "set", 3) == 0,
				 .batches = strstr(operation, "_many") != NULL,
				 .key_count = PG_GETARG_INT32(first + 2),
				 .value_len = PG_GETARG_INT32(first + 3)};

	work.cache = cache_of_argument(fcinfo, first, work.value_len);
	work.value = make_value(work.value_len);
	if (work.batches && work.cache->get_many == NULL)
		elog(ERROR, "this cache has no batches");
	return work;
}

/* Returns how many of the keys were written or found. */
static int
run_singly(const Work *work, const Key *keys, int count)
{
	int done = 0;

	for (int i = 0; i < count; i++)
	{
		if (work->writes)
			work->cache->set(keys[i], work->value, work->value_len);
		done += work->writes ? 1 : work->cache->get(keys[i]);
	}
	return done;
}

static int
run_batch(const Work *work, const Key *keys)
{
	if (!work->batches)
		return run_singly(work, keys, BATCH_KEYS);
	if (!work->writes)
		return work->cache->get_many(keys);
	work->cache->set_many(keys, work->value, work->value_len);
	return BATCH_KEYS;
}

/* Works on random keys, all of which must be present, from a given moment for a given time. */
Datum
partmap_bench_loop(PG_FUNCTION_ARGS)
{
	TimestampTz start = PG_GETARG_TIMESTAMPTZ(0);
	double seconds = PG_GETARG_FLOAT8(1);
	Work work = work_from_arguments(fcinfo, 2);
	uint64_t random = (uint64) start * MyProcPid;
	int64 calls = 0;
	double elapsed = 0;

	pg_usleep(start - GetCurrentTimestamp());
	while (elapsed < seconds)
	{
		for (int batch = 0; batch < BATCHES_PER_CHECK; batch++)
		{
			Key keys[BATCH_KEYS];

			for (int i = 0; i < BATCH_KEYS; i++)
				key_format(random_below(&random, work.key_count), keys[i]);
			if (run_batch(&work, keys) != BATCH_KEYS)
				elog(ERROR, "a key is missing");
			calls += BATCH_KEYS;
		}
		CHECK_FOR_INTERRUPTS();
		elapsed = (double) (GetCurrentTimestamp() - start) / USECS_PER_SEC;
	}
	return make_row(fcinfo, (Datum[]){Int64GetDatum(calls), Float8GetDatum(elapsed)});
}

/* Writes or reads each key once, in order.  Returns how many were written or found. */
Datum
partmap_bench_pass(PG_FUNCTION_ARGS)
{
	Work work = work_from_arguments(fcinfo, 0);
	int64 done = 0;

	for (uint32 number = 0; number < work.key_count; number++)
	{
		Key key;

		key_format(number, key);
		done += run_singly(&work, &key, 1);
		CHECK_FOR_INTERRUPTS();
	}
	PG_RETURN_INT64(done);
}
