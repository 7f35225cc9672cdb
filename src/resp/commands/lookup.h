/*
 * lookup.h
 *		Finds commands by name.
 */
#ifndef PARTMAP_RESP_COMMANDS_LOOKUP_H
#define PARTMAP_RESP_COMMANDS_LOOKUP_H

#include "resp/commands/call.h"

extern const Command *lookup_command(Slice name);
extern const Command *lookup_subcommand(const Command *command, Slice name);

#endif
