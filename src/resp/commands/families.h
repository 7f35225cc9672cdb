/*
 * families.h
 *		The commands, by family.  Each list is at the end of the file that implements it.
 *
 * A new family also needs its place in pipeline_init().
 */
#ifndef PARTMAP_RESP_COMMANDS_FAMILIES_H
#define PARTMAP_RESP_COMMANDS_FAMILIES_H

#include "resp/commands/command.h"

extern const Command connection_commands[];
extern const Command hash_commands[];
extern const Command info_commands[];
extern const Command key_commands[];
extern const Command keyspace_commands[];
extern const Command list_commands[];
extern const Command multi_commands[];
extern const Command pubsub_commands[];
extern const Command script_commands[];
extern const Command set_commands[];
extern const Command sorted_set_commands[];
extern const Command string_commands[];
extern const Command ttl_commands[];

/* Cleans up after an error, which may have left a script waiting for an answer. */
extern void scripts_recover(void);

extern void pubsub_end_nest(bool send);

#endif
