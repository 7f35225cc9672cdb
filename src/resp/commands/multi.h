/*
 * multi.h
 *		MULTI, EXEC, DISCARD, WATCH and UNWATCH.
 */
#ifndef PARTMAP_RESP_COMMANDS_MULTI_H
#define PARTMAP_RESP_COMMANDS_MULTI_H

#include "resp/commands/command.h"

extern void multi_queue(Call *call);
extern void multi_reject(Call *call, const char *error);
extern void multi_release_memory(void);

#endif
