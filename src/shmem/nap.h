/*
 * nap.h
 *		The pause of a process that polls for what another is doing.
 */
#ifndef PARTMAP_SHMEM_NAP_H
#define PARTMAP_SHMEM_NAP_H

#include "miscadmin.h"
#include "pgstat.h"
#include "storage/latch.h"

/*
 * Sleeps for so long, or until this process's latch is set, and then checks for interrupts.  The
 * process exits if the postmaster has died.  The caller holds no LWLock.
 */
static inline void
nap(long milliseconds)
{
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, milliseconds,
					 PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
}

#endif
