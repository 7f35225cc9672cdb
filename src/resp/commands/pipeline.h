/*
 * pipeline.h
 *		Runs the requests in a session's input.
 */
#ifndef PARTMAP_RESP_COMMANDS_PIPELINE_H
#define PARTMAP_RESP_COMMANDS_PIPELINE_H

#include "resp/commands/session.h"

extern void pipeline_init(void);
extern void pipeline_run(Session *session);
extern void pipeline_recover(Session *session, const Problem *problem);

#endif
