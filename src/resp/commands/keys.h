/*
 * keys.h
 *		Commands on several keys, and on a key's presence.
 */
#ifndef PARTMAP_RESP_COMMANDS_KEYS_H
#define PARTMAP_RESP_COMMANDS_KEYS_H

#include "resp/commands/call.h"

extern const Command key_commands[];

extern void keys_release_memory(void);

#endif
