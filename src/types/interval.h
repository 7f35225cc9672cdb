/*
 * interval.h
 *		Between intervals and the lifetimes of items.
 */
#ifndef PARTMAP_TYPES_INTERVAL_H
#define PARTMAP_TYPES_INTERVAL_H

#include "ops/clock.h"

extern int64 interval_usecs(const Interval *interval);
extern Interval *interval_from_usecs(int64 usecs);
extern int64 duration_usecs(const Interval *interval, const char *name);
extern Ticks lifetime_from_interval(const Interval *interval);

#endif
