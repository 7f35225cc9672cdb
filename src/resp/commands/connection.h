/*
 * connection.h
 *		Commands on the connection itself.
 */
#ifndef PARTMAP_RESP_COMMANDS_CONNECTION_H
#define PARTMAP_RESP_COMMANDS_CONNECTION_H

#include "resp/commands/call.h"

/* The release whose behaviour is followed.  Clients choose their commands by it. */
#define REDIS_VERSION "7.0.0"

extern const Command connection_commands[];

#endif
