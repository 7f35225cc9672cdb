/*
 * table.h
 *		Finds commands by name.
 */
#ifndef PARTMAP_RESP_COMMANDS_TABLE_H
#define PARTMAP_RESP_COMMANDS_TABLE_H

#include "resp/commands/call.h"

extern const Command *table_find(Slice name);
extern const Command *table_find_subcommand(const Command *command, Slice name);

#endif
