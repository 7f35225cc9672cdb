/*
 * keyspace.h
 *		Commands on a whole map.
 */
#ifndef PARTMAP_RESP_COMMANDS_KEYSPACE_H
#define PARTMAP_RESP_COMMANDS_KEYSPACE_H

#include "resp/commands/call.h"

extern const Command keyspace_commands[];

#endif
