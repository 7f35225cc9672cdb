/*
 * supervisor.h
 *		The process that starts the workers, keeps them running, and checks passwords for them.
 */
#ifndef PARTMAP_RESP_SERVER_SUPERVISOR_H
#define PARTMAP_RESP_SERVER_SUPERVISOR_H

#include "resp/state/config.h"

extern void resp_start_with_server(void);

#endif
