/*
 * clock.h
 *		The wall clock, in the store's ticks.
 */
#ifndef PARTMAP_OPS_CLOCK_H
#define PARTMAP_OPS_CLOCK_H

#include <time.h>

#include "datatype/timestamp.h"

#include "store/store.h"

#define USECS_PER_TICK (USECS_PER_SEC / TICKS_PER_SECOND)

/* A hundred years of twelve months of thirty days. */
#define MAX_LIFETIME_USECS (INT64CONST(100) * MONTHS_PER_YEAR * DAYS_PER_MONTH * USECS_PER_DAY)

#define UNIX_TO_POSTGRES_SECS ((int64) (POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE) * SECS_PER_DAY)

extern clockid_t clock_fast_id;
extern Ticks clock_held; /* 0 unless clock_hold() is in force */

static inline Ticks
ticks_from_timespec(struct timespec time)
{
	int64 seconds = Max(time.tv_sec - UNIX_TO_POSTGRES_SECS, 1);

	return (Ticks) seconds * TICKS_PER_SECOND + (uint32) time.tv_nsec / (USECS_PER_TICK * 1000);
}

static inline Ticks
clock_read(clockid_t id)
{
	struct timespec now;

	if (unlikely(clock_held != 0))
		return clock_held;
	clock_gettime(id, &now);
	return ticks_from_timespec(now);
}

/*
 * For checking deadlines, and several times cheaper.  It lags by up to half a tick, or by more if
 * the kernel's timer comes late, as it can in a busy virtual machine.
 */
static inline Ticks
clock_fast(void)
{
	return clock_read(clock_fast_id);
}

/* For setting and showing deadlines. */
static inline Ticks
clock_exact(void)
{
	return clock_read(CLOCK_REALTIME);
}

static inline Ticks
clock_for_write(Ticks lifetime)
{
	return lifetime != TICKS_FOREVER ? clock_exact() : clock_fast();
}

static inline Ticks
ticks_from_usecs(int64 usecs)
{
	return (Ticks) (usecs + USECS_PER_TICK - 1) / USECS_PER_TICK;
}

static inline TimestampTz
ticks_to_timestamp(Ticks moment)
{
	return (TimestampTz) moment * USECS_PER_TICK;
}

extern void clock_choose(void);
extern void clock_hold(bool spares);
extern void clock_release(void);
extern int64 clock_unix_usecs(void);

#endif
