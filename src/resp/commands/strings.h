/*
 * strings.h
 *		Commands on one key's value.
 */
#ifndef PARTMAP_RESP_COMMANDS_STRINGS_H
#define PARTMAP_RESP_COMMANDS_STRINGS_H

#include "resp/commands/call.h"

extern const Command string_commands[];

#endif
