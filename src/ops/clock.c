/*
 * clock.c
 *		The wall clock, in the store's ticks.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "shmem/registry.h"

clockid_t clock_fast_id = CLOCK_REALTIME;
Ticks clock_held;

static struct timespec held_at;
static bool is_sparing;

/* Lets clock_fast() use the coarse clock, if that is fine enough here.  Call it once. */
void
clock_choose(void)
{
#ifdef CLOCK_REALTIME_COARSE
	struct timespec step;

	if (clock_getres(CLOCK_REALTIME_COARSE, &step) == 0 && step.tv_sec == 0 &&
		step.tv_nsec <= USECS_PER_TICK * 1000 / 2)
		clock_fast_id = CLOCK_REALTIME_COARSE;
#endif
}

/*
 * Has this process's clock stand still until clock_release(), so that nothing expires for it.  With
 * "spares", no other process removes what expires meanwhile.  Only one at a time may ask for that.
 */
void
clock_hold(bool spares)
{
	/* Whoever does not see this has read its clock before the one that counts is read. */
	is_sparing = spares && registry != NULL;
	if (is_sparing)
	{
		registry->clock_held_at = clock_fast();
		pg_memory_barrier();
	}
	clock_gettime(CLOCK_REALTIME, &held_at);
	clock_held = ticks_from_timespec(held_at);
	if (is_sparing)
		registry->clock_held_at = clock_held;
}

/* Lets the clock go on, if it was held. */
void
clock_release(void)
{
	if (is_sparing)
		registry->clock_held_at = 0;
	is_sparing = false;
	clock_held = 0;
}

/* The time of clock_exact(), in microseconds since 1970. */
int64
clock_unix_usecs(void)
{
	struct timespec now = held_at;

	if (clock_held == 0)
		clock_gettime(CLOCK_REALTIME, &now);
	return (int64) now.tv_sec * USECS_PER_SEC + now.tv_nsec / 1000;
}
