/*
 * latency.c
 *		The time of single writes, and of a single read of memory.
 */
#include "postgres.h"

#include <math.h>
#include <time.h>

#include "miscadmin.h"

#include "cache.h"
#include "map/open.h"
#include "row.h"

/* The histogram has a bucket for each nanosecond, and its last one takes all that are slower. */
#define BUCKETS 1000000

/* The CPU clock is a system call, so it is read once for so many writes. */
#define WRITES_PER_BLOCK 64

#define MEMORY_READS 1000000
#define CACHE_LINE_BYTES 64

PG_FUNCTION_INFO_V1(partmap_bench_write_latency);
PG_FUNCTION_INFO_V1(partmap_bench_memory_latency);

static int64
nanoseconds(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * INT64CONST(1000000000) + now.tv_nsec;
}

static int64
percentile(const uint32 *histogram, int64 count, double fraction)
{
	int64 left = (int64) ceil(count * fraction);
	int bucket = 0;

	while (bucket < BUCKETS - 1 && (left -= histogram[bucket]) > 0)
		bucket++;
	return bucket;
}

/*
 * Times the write of each of "count" keys from "first" on.  The worst on the CPU leaves out time
 * that the system gave to others: a block's slowest write is allowed the block's CPU time less that
 * of the block's other writes.
 */
Datum
partmap_bench_write_latency(PG_FUNCTION_ARGS)
{
	uint32 number = PG_GETARG_INT32(1);
	uint32 count = PG_GETARG_INT32(2);
	uint32 end = number + count;
	uint32 value_len = PG_GETARG_INT32(3);
	const Cache *cache = cache_of_argument(fcinfo, 0, value_len);
	const char *value = make_value(value_len);
	uint32 *histogram = palloc0(BUCKETS * sizeof(uint32));
	int64 worst = 0;
	int64 worst_on_cpu = 0;

	while (number < end)
	{
		int64 cpu_start = nanoseconds(CLOCK_THREAD_CPUTIME_ID);
		int64 slowest = 0;
		int64 total = 0;
		int64 on_cpu;

		for (int i = 0; i < WRITES_PER_BLOCK && number < end; i++)
		{
			Key key;
			int64 taken;

			key_format(number++, key);
			taken = -nanoseconds(CLOCK_MONOTONIC);
			cache->set(key, value, value_len);
			taken += nanoseconds(CLOCK_MONOTONIC);

			histogram[Min(taken, BUCKETS - 1)]++;
			slowest = Max(slowest, taken);
			total += taken;
		}
		on_cpu = nanoseconds(CLOCK_THREAD_CPUTIME_ID) - cpu_start - (total - slowest);
		worst = Max(worst, slowest);
		worst_on_cpu = Max(worst_on_cpu, Min(slowest, on_cpu));
		CHECK_FOR_INTERRUPTS();
	}

	return make_row(fcinfo, (Datum[]){Int64GetDatum(percentile(histogram, count, 0.5)),
									  Int64GetDatum(percentile(histogram, count, 0.99)),
									  Int64GetDatum(percentile(histogram, count, 0.999)),
									  Int64GetDatum(worst), Int64GetDatum(worst_on_cpu)});
}

/* Nanoseconds for a random read among the first bytes of a map, when each has to await the last. */
Datum
partmap_bench_memory_latency(PG_FUNCTION_ARGS)
{
	const Store *store = &map_open(PG_GETARG_OID(0), ACL_SELECT)->attachment.store;
	const volatile char *memory = store->memory;
	uint32 lines = Min((uint64) PG_GETARG_INT64(1), store->geometry.bytes) / CACHE_LINE_BYTES;
	uint64_t random = 0;
	int64 taken = -nanoseconds(CLOCK_MONOTONIC);

	if (lines == 0)
		elog(ERROR, "there is no memory to read");
	for (int i = 0; i < MEMORY_READS; i++)
	{
		Size line = random_below(&random, lines);

		random += memory[line * CACHE_LINE_BYTES];
	}
	taken += nanoseconds(CLOCK_MONOTONIC);
	PG_RETURN_FLOAT8((double) taken / MEMORY_READS);
}
