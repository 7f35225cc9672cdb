/*
 * parallel.h
 *		Keeps parallel workers from repeating a call that must run once.
 */
#ifndef PARTMAP_SQL_PARALLEL_H
#define PARTMAP_SQL_PARALLEL_H

extern void parallel_watch_plans(void);

#endif
