/*
 * run.h
 *		Runs the requests in a session's input.
 */
#ifndef PARTMAP_RESP_COMMANDS_RUN_H
#define PARTMAP_RESP_COMMANDS_RUN_H

#include "resp/commands/session.h"

extern void session_run(Session *session);
extern void session_recover(void);

#endif
