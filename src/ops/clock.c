/*
 * clock.c
 *		The wall clock, in the store's ticks.
 */
#include "postgres.h"

#include "ops/clock.h"

clockid_t clock_fast_id = CLOCK_REALTIME;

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
