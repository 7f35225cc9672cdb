/*
 * control.h
 *		Starts and stops the Redis protocol.
 */
#ifndef PARTMAP_RESP_SERVER_CONTROL_H
#define PARTMAP_RESP_SERVER_CONTROL_H

#include "storage/spin.h"

#include "resp/state/shared.h"

/* How SQL functions and the supervisor find each other.  The mutex guards the rest. */
typedef struct RespControl
{
	uint32 layout; /* first, in every layout */
	slock_t mutex;
	Latch *supervisor; /* NULL if none runs */
	bool stopped;      /* by pm_resp_stop(), so a supervisor that starts must leave again */

	/* Each pm_resp_start() takes a number, and waits until that or a later one is answered. */
	uint64 asked;
	uint64 answered;
	Problem failure;
	Problem warning;
} RespControl;

extern void resp_start_with_server(void);
extern RespControl *resp_control(void);

#endif
