/*
 * flight.c
 *		Lets one of many callers that miss a result together run it.
 *
 * A flight is a word of shared memory with a hash of the key and the number of the process that
 * runs it.  No answer rests on it: whoever gives up waiting just runs the function too.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "storage/latch.h"
#include "storage/proc.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "compat.h"
#include "results/flight.h"
#include "results/stamps.h"

#define MAX_WAIT_MS 5000
#define LONGEST_NAP_MS 10

/* A run that is nearly over is not worth a whole millisecond's sleep. */
#define SHORT_NAPS 4
#define SHORT_NAP_US 100

/* The flight that this backend leads.  With one at most, and no wait meanwhile, no circle forms. */
static pg_atomic_uint64 *led;

static pg_atomic_uint64 *
find_flight(Bytes key, uint32 *hash)
{
	*hash = hash_bytes((const unsigned char *) key.data, (int) key.len);
	return &stamps_boards()->flights[*hash % FLIGHTS];
}

/*
 * Returns false if another backend is running this key.  Otherwise the caller is to run it, and
 * "leads" is set if others will wait for that.
 */
bool
flight_lead(Bytes key, bool *leads)
{
	uint32 hash;
	pg_atomic_uint64 *word = find_flight(key, &hash);
	uint64 found = 0;

	if (led != NULL)
		return true;
	if (!pg_atomic_compare_exchange_u64(word, &found,
										(uint64) hash << 32 | (MyProc - ProcGlobal->allProcs + 1)))
		return found >> 32 != hash;
	led = word;
	*leads = true;
	return true;
}

/* It may be waiting for a lock that this backend holds, which no deadlock check would see. */
static bool
leader_waits_for_lock(uint64 flight)
{
	const volatile PGPROC *leader = &ProcGlobal->allProcs[(uint32) flight - 1];

	return (leader->wait_event_info & 0xFF000000U) == PG_WAIT_LOCK;
}

/* Waits for the backend that is running this key.  Returns whether it has ended. */
bool
flight_wait(Bytes key)
{
	uint32 hash;
	pg_atomic_uint64 *word = find_flight(key, &hash);
	uint64 flight = pg_atomic_read_u64(word);
	TimestampTz start = GetCurrentTimestamp();

	for (int naps = 0; flight >> 32 == hash && flight != 0 && pg_atomic_read_u64(word) == flight;
		 naps++)
	{
		if (leader_waits_for_lock(flight) ||
			TimestampDifferenceExceeds(start, GetCurrentTimestamp(), MAX_WAIT_MS))
			return false;
		if (naps < SHORT_NAPS)
			pg_usleep(SHORT_NAP_US);
		else
		{
			(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
							 Min(naps / SHORT_NAPS, LONGEST_NAP_MS), PG_WAIT_EXTENSION);
			ResetLatch(MyLatch);
		}
		CHECK_FOR_INTERRUPTS();
	}
	return true;
}

/* For an abort, which passes by the run's own end, and for the exit.  Cannot fail. */
void
flight_end_all(void)
{
	if (led != NULL && stamps_attached())
		pg_atomic_write_u64(led, 0);
	led = NULL;
}

/* Lets the waiters go, if "leads" is set. */
void
flight_end(bool *leads)
{
	if (*leads)
		flight_end_all();
	*leads = false;
}
