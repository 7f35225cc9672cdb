/*
 * lookup.c
 *		Finds commands by name, and describes them for COMMAND.
 */
#include "postgres.h"

#include "resp/commands/connection.h"
#include "resp/commands/expiry.h"
#include "resp/commands/info.h"
#include "resp/commands/keys.h"
#include "resp/commands/multi.h"
#include "resp/commands/strings.h"
#include "resp/commands/keyspace.h"
#include "resp/commands/lookup.h"

/* Open addressing, at most a quarter full. */
#define SLOTS 256

/* The last fields of a description: categories, tips, key specifications and subcommands. */
#define EMPTY_FIELDS 4

static const Command *slots[SLOTS];
static int command_count;

static void run_command(Call *call);
static void run_command_count(Call *call);
static void run_command_list(Call *call);
static void run_command_docs(Call *call);

static const Command command_subcommands[] = {
	{.name = "command|count", run_command_count, 2},
	{.name = "command|list", run_command_list, 2},
	{.name = "command|info", run_command, -2},
	{.name = "command|docs", run_command_docs, -2},
	{0},
};

static const Command own_commands[] = {
	{.name = "command", run_command, -1, .subcommands = command_subcommands},
	{0},
};

/*
 * Hashes a name, which is not empty, by its length and its first and last letter.  Five bits of a
 * letter are the same in either case, and the factors are arbitrary primes.
 */
static uint32
home_slot(Slice name)
{
	return (uint32) (name.len * 67 + (name.data[0] & 31) * 13 + (name.data[name.len - 1] & 31)) %
		   SLOTS;
}

static pg_noinline void
fill_slots(void)
{
	static const Command *const lists[] = {string_commands,     key_commands,   expiry_commands,
										   keyspace_commands,   multi_commands, info_commands,
										   connection_commands, own_commands};

	for (size_t i = 0; i < lengthof(lists); i++)
	{
		for (const Command *command = lists[i]; command->name != NULL; command++)
		{
			uint32 slot = home_slot(slice_of(command->name));

			while (slots[slot] != NULL)
				slot = (slot + 1) % SLOTS;
			slots[slot] = command;
			command_count++;
		}
	}
	Assert(command_count <= SLOTS / 4);
}

/* Finds a command by its name, in any letter case.  Returns NULL if there is none. */
const Command *
lookup_command(Slice name)
{
	if (unlikely(command_count == 0))
		fill_slots();
	if (name.len == 0)
		return NULL;
	for (uint32 slot = home_slot(name); slots[slot] != NULL; slot = (slot + 1) % SLOTS)
	{
		if (slice_is(name, slots[slot]->name))
			return slots[slot];
	}
	return NULL;
}

/* Does the same among the subcommands of a command that has some. */
const Command *
lookup_subcommand(const Command *command, Slice name)
{
	for (const Command *each = command->subcommands; each->name != NULL; each++)
	{
		if (slice_is(name, strchr(each->name, '|') + 1))
			return each;
	}
	return NULL;
}

/* Clients read the arity, whether it writes, and where its keys are.  The rest is left empty. */
static void
describe(Replies *replies, const Command *command)
{
	bool has_keys = command->keys != KEYS_NONE;

	reply_array(replies, 6 + EMPTY_FIELDS);
	reply_string(replies, command->name);
	reply_integer(replies, command->arity);
	reply_set(replies, command->needs != 0);
	if (command->needs != 0)
		reply_status(replies, command->needs == ACL_SELECT ? "readonly" : "write");
	reply_integer(replies, has_keys);
	reply_integer(replies, command->keys == KEYS_FIRST ? 1 : has_keys ? -1 : 0);
	reply_integer(replies, command->keys == KEYS_PAIRED ? 2 : has_keys);
	for (int i = 0; i < EMPTY_FIELDS; i++)
		reply_set(replies, 0);
	turn_work += WORK_TO_FORMAT;
}

static void
run_command(Call *call)
{
	reply_array(call->replies, call->count > 2 ? (int) call->count - 2 : command_count);
	for (uint32 i = 2; i < call->count && !call->replies->buffer.refused; i++)
	{
		const Command *command = lookup_command(call->args[i]);

		if (command != NULL)
			describe(call->replies, command);
		else
			reply_null(call->replies);
	}
	for (int slot = 0; call->count <= 2 && slot < SLOTS; slot++)
	{
		if (slots[slot] != NULL)
			describe(call->replies, slots[slot]);
	}
}

static void
run_command_count(Call *call)
{
	reply_integer(call->replies, command_count);
}

static void
run_command_list(Call *call)
{
	reply_array(call->replies, command_count);
	for (int slot = 0; slot < SLOTS; slot++)
	{
		if (slots[slot] != NULL)
			reply_string(call->replies, slots[slot]->name);
	}
	turn_work += command_count;
}

/* redis-cli asks for these when it starts.  Redis leaves out the commands that it has none for. */
static void
run_command_docs(Call *call)
{
	reply_map(call->replies, 0);
}
