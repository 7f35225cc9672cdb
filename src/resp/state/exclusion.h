/*
 * exclusion.h
 *		Makes commands on several keys atomic among the workers.
 */
#ifndef PARTMAP_RESP_STATE_EXCLUSION_H
#define PARTMAP_RESP_STATE_EXCLUSION_H

/* Two bits.  A mode that has all the bits of another also does its job. */
typedef enum Exclusion
{
	EXCLUDE_FOR_READ = 0,
	EXCLUDE_FOR_WRITE = 1,
	EXCLUDE_FOR_READS = 2,
	EXCLUDE_FOR_WRITES = EXCLUDE_FOR_WRITE | EXCLUDE_FOR_READS,
} Exclusion;

extern void exclusion_acquire(Exclusion mode);
extern void exclusion_release(void);
extern void exclusion_forget(void);

#endif
