/*
 * info.h
 *		Commands that describe the server.
 */
#ifndef PARTMAP_RESP_COMMANDS_INFO_H
#define PARTMAP_RESP_COMMANDS_INFO_H

#include "resp/commands/call.h"

extern const Command info_commands[];

#endif
