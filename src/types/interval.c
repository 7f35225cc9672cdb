/*
 * interval.c
 *		Between intervals and the lifetimes of items.
 */
#include "postgres.h"

#include "common/int.h"

#include "types/interval.h"

/* The length of an interval, with months of 30 days.  Saturates instead of overflowing. */
int64
interval_usecs(const Interval *interval)
{
	int64 days =
		(int64) interval->month * DAYS_PER_MONTH + interval->day + interval->time / USECS_PER_DAY;
	int64 usecs;

	if (pg_mul_s64_overflow(days, USECS_PER_DAY, &usecs) ||
		pg_add_s64_overflow(usecs, interval->time % USECS_PER_DAY, &usecs))
		return days < 0 ? PG_INT64_MIN : PG_INT64_MAX;
	return usecs;
}

/* An interval of days and a time, in the current memory context. */
Interval *
interval_from_usecs(int64 usecs)
{
	Interval *interval = palloc(sizeof(Interval));

	*interval = (Interval){.day = (int32) (usecs / USECS_PER_DAY), .time = usecs % USECS_PER_DAY};
	return interval;
}

/* The length of the named argument.  Raises an error unless it is above 0 and at most 100 years. */
int64
duration_usecs(const Interval *interval, const char *name)
{
	int64 usecs = interval_usecs(interval);

	if (usecs <= 0 || usecs > MAX_LIFETIME_USECS)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("\"%s\" is out of range", name),
				errdetail("It must be above zero and at most 100 years."));
	return usecs;
}

/* A "ttl" argument, rounded up to ticks.  Raises an error if it is out of range. */
Ticks
lifetime_from_interval(const Interval *interval)
{
	return ticks_from_usecs(duration_usecs(interval, "ttl"));
}
