/*
 * parallel.h
 *		Keeps parallel workers from repeating a call that must run once.
 */
#ifndef PARTMAP_FUNCTIONS_PARALLEL_H
#define PARTMAP_FUNCTIONS_PARALLEL_H

extern void parallel_watch_plans(void);

#endif
