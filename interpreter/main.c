/*
 * main.c
 *		partmap-lua, the program that runs Lua scripts for a worker of the Redis port.
 *
 * It compiles and runs what the worker sends, and asks the worker to run each of a script's
 * commands.  It keeps no time: the worker kills it when a script overruns.
 */
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "confine.h"
#include "interpreter.h"
#include "resp/script/channel.h"

#define MEMORY_BYTES ((size_t) SCRIPT_MEMORY_MB << 20)

/* Past either, all compiled scripts are dropped, and the worker sends again those in use. */
#define MAX_COMPILED 2048
#define MAX_COMPILED_BYTES ((size_t) 4 << 20)

/* After a script that leaves more than this, the garbage is collected at once. */
#define IDLE_BYTES ((size_t) 32 << 20)

/* What stays at the bottom of Lua's stack. */
#define AT_HANDLER 1
#define AT_SCRIPTS 2 /* by name: {function, flags} */

/* What a first line such as "#!lua flags=no-writes" declares. */
#define DECLARES_FLAGS 1
#define DECLARES_NO_WRITES 2

ByteBuffer outgoing;

static ByteBuffer incoming;
static Channel channel = {
	.side = SIDE_INTERPRETER, .bell_in = CHANNEL_BELL_IN, .bell_out = CHANNEL_BELL_OUT};
static size_t memory_used;
static char running[SCRIPT_NAME_BYTES + 1];

/* It exits rather than fail, so that pcall() cannot go on and the system has the memory back. */
static void *
allocate(void *unused, void *block, size_t old_size, size_t size)
{
	memory_used += size - old_size;
	if (size == 0)
	{
		free(block);
		return NULL;
	}
	if (memory_used > MEMORY_BYTES || (block = realloc(block, size)) == NULL)
		_exit(SCRIPT_EXIT_MEMORY);
	return block;
}

static void
send_outgoing(void)
{
	if (outgoing.refused)
		_exit(SCRIPT_EXIT_MEMORY);
	if (channel_send(&channel, buffer_bytes(&outgoing)) != CHANNEL_OK)
		_exit(EXIT_SUCCESS);
}

/* The message lasts until the next. */
static Message
receive(bool spins)
{
	ChannelStatus status = channel_receive(&channel, spins, &incoming);
	Message message;

	if (status != CHANNEL_OK || !message_open(buffer_bytes(&incoming), &message))
		_exit(status == CHANNEL_NO_ROOM ? SCRIPT_EXIT_MEMORY : EXIT_SUCCESS);
	return message;
}

/* Sends the message in "outgoing", and returns the answer, which lasts until the next. */
Slice
ask_worker(void)
{
	send_outgoing();
	return receive(true).body;
}

/* Steps over the next word of the text.  It is empty at the end. */
static Slice
take_word(Slice *text, const char *separators)
{
	Slice word;

	while (text->len > 0 && strchr(separators, *text->data) != NULL)
		*text = (Slice){text->data + 1, text->len - 1};
	word = (Slice){text->data, 0};
	while (word.len < text->len && strchr(separators, word.data[word.len]) == NULL)
		word.len++;
	*text = (Slice){text->data + word.len, text->len - word.len};
	return word;
}

/* Makes the result an error that quotes a word, and returns false. */
static bool
refuse(lua_State *lua, const char *problem, Slice word)
{
	push_slice(lua, word);
	result_add_error(lua_pushfstring(lua, "ERR %s%s", problem, lua_tostring(lua, -1)));
	return false;
}

/* Steps over a first line that starts with "#!", up to its end.  False if the line is wrong. */
static bool
take_shebang(lua_State *lua, Slice *source, int *declared)
{
	static const char prefix[] = "flags=";
	const char *end;
	Slice line;
	Slice word;

	if (source->len < 2 || memcmp(source->data, "#!", 2) != 0)
		return true;
	end = memchr(source->data, '\n', source->len);
	if (end == NULL)
		return refuse(lua, "Invalid script shebang", slice_of(""));
	line = (Slice){source->data, (size_t) (end - source->data)};
	*source = (Slice){end, source->len - line.len};
	*declared = DECLARES_FLAGS;

	word = take_word(&line, " \t\r");
	if (!slice_equal(word, slice_of("#!lua")))
		return refuse(lua, "Unexpected engine in script shebang: ", word);
	while ((word = take_word(&line, " \t\r")).len > 0)
	{
		Slice flags;

		if (word.len < strlen(prefix) || memcmp(word.data, prefix, strlen(prefix)) != 0)
			return refuse(lua, "Unknown lua shebang option: ", word);
		flags = (Slice){word.data + strlen(prefix), word.len - strlen(prefix)};
		while ((word = take_word(&flags, ",")).len > 0)
		{
			if (slice_is(word, "no-writes"))
				*declared |= DECLARES_NO_WRITES;
			else if (!slice_is(word, "allow-oom") && !slice_is(word, "allow-stale") &&
					 !slice_is(word, "no-cluster") && !slice_is(word, "allow-cross-slot-keys"))
				return refuse(lua, "Unexpected flag in script shebang: ", word);
		}
	}
	return true;
}

/* Keeps the compiled scripts within their bounds, before one of this size is added. */
static void
make_room_for_script(lua_State *lua, size_t size)
{
	static size_t count;
	static size_t bytes;

	if (count >= MAX_COMPILED || bytes + size > MAX_COMPILED_BYTES)
	{
		lua_newtable(lua);
		lua_replace(lua, AT_SCRIPTS);
		count = bytes = 0;
	}
	count++;
	bytes += size;
}

static void
compile(lua_State *lua, Slice name, Slice source)
{
	int declared = 0;

	message_begin(&outgoing, MESSAGE_RESULT, 0, 0);
	if (!take_shebang(lua, &source, &declared))
		return;
	push_slice(lua, name);
	lua_createtable(lua, 2, 0);
	if (environment_compile(lua, source, "@user_script") != 0)
	{
		(void) refuse(lua, "Error compiling script (new function): ", slice_at(lua, -1));
		return;
	}
	lua_rawseti(lua, -2, 1);
	lua_pushinteger(lua, declared);
	lua_rawseti(lua, -2, 2);
	make_room_for_script(lua, source.len);
	lua_rawset(lua, AT_SCRIPTS);
	buffer_append(&outgoing, &(char){VALUE_NULL}, 1);
}

/* Turns what a script has raised into the text of its error.  The upvalue is tostring(). */
static int
describe_error(lua_State *lua)
{
	lua_Debug frame;
	bool has_frame = lua_getstack(lua, 1, &frame) && lua_getinfo(lua, "Sl", &frame);

	if (has_frame && strcmp(frame.what, "C") == 0)
		has_frame = lua_getstack(lua, 2, &frame) && lua_getinfo(lua, "Sl", &frame);
	if (lua_istable(lua, 1))
	{
		lua_getfield(lua, 1, "err");
		if (!lua_isstring(lua, -1))
			lua_pushliteral(lua, "ERR unknown error");
	}
	else
	{
		lua_pushvalue(lua, lua_upvalueindex(1));
		lua_pushvalue(lua, 1);
		lua_call(lua, 1, 1);
		lua_pushfstring(lua, "ERR %s", lua_tostring(lua, -1));
	}
	if (has_frame)
		lua_pushfstring(lua, "%s script: %s, on %s:%d.", lua_tostring(lua, -1), running,
						frame.source, frame.currentline);
	return 1;
}

/* Makes a global array of the next strings of the body: so many, or all that are left. */
static void
set_array(lua_State *lua, const char *name, Slice *body, uint32_t most)
{
	Slice string;

	lua_createtable(lua, most < 4 ? (int) most : 4, 0);
	for (uint32_t i = 0; i < most && message_take_string(body, &string); i++)
	{
		push_slice(lua, string);
		lua_rawseti(lua, -2, (int) i + 1);
	}
	environment_set(lua, name);
}

static void
run(lua_State *lua, Slice name, Message *request)
{
	int declared;
	int status;

	push_slice(lua, name);
	lua_rawget(lua, AT_SCRIPTS);
	if (lua_isnil(lua, -1))
	{
		message_begin(&outgoing, MESSAGE_UNKNOWN, 0, 0);
		return;
	}
	lua_rawgeti(lua, -1, 2);
	declared = (int) lua_tointeger(lua, -1);
	if (declared == DECLARES_FLAGS && (request->header.flags & MESSAGE_READ_ONLY))
	{
		message_begin(&outgoing, MESSAGE_RESULT, 0, 0);
		result_add_error("ERR Can not execute a script with write flag using *_ro command.");
		return;
	}
	call_flags = (declared & DECLARES_NO_WRITES) ? MESSAGE_READ_ONLY : 0;
	memcpy(running, name.data, SCRIPT_NAME_BYTES);
	set_array(lua, "KEYS", &request->body, request->header.number);
	set_array(lua, "ARGV", &request->body, UINT32_MAX);

	/* An earlier run may have given the function other globals. */
	lua_rawgeti(lua, -2, 1);
	lua_pushvalue(lua, LUA_GLOBALSINDEX);
	lua_setfenv(lua, -2);
	status = lua_pcall(lua, 0, 1, AT_HANDLER);

	message_begin(&outgoing, MESSAGE_RESULT, 0, 0);
	if (status == 0)
		result_add_value(lua);
	else if (status == LUA_ERRRUN && lua_isstring(lua, -1))
		result_add_error(lua_tostring(lua, -1));
	else
		(void) refuse(lua, "Error running script: ", slice_at(lua, -1));
}

/* Runs once the worker has its result, and so in nobody's time. */
static void
tidy_up(lua_State *lua)
{
	lua_settop(lua, AT_SCRIPTS);
	environment_restore(lua);
	if (memory_used > IDLE_BYTES)
		lua_gc(lua, LUA_GCCOLLECT, 0);
	if (incoming.capacity > CHANNEL_PIECE_BYTES)
		buffer_free(&incoming);
	if (outgoing.capacity > CHANNEL_PIECE_BYTES)
		buffer_free(&outgoing);
}

static void
serve(lua_State *lua)
{
	/* Spinning for the next script pays only while they come in quick succession. */
	for (bool is_busy = true;;)
	{
		int64_t idle_since = channel_clock();
		Message request = receive(is_busy);
		Slice name;
		Slice source;

		is_busy = channel_clock() - idle_since < (int64_t) 2 * CHANNEL_SPIN_NS;
		if (!message_take_string(&request.body, &name) || name.len != SCRIPT_NAME_BYTES)
			return;
		if (request.header.kind == MESSAGE_RUN)
			run(lua, name, &request);
		else if (message_take_string(&request.body, &source))
			compile(lua, name, source);
		else
			return;
		send_outgoing();
		tidy_up(lua);
	}
}

int
main(int argc, char **argv)
{
	lua_State *lua;

	if (argc != 2 || strcmp(argv[1], MESSAGE_PROTOCOL) != 0)
	{
		fputs("partmap-lua: only the partmap library that this program came with can start it\n",
			  stderr);
		return EXIT_FAILURE;
	}
	channel.mailbox =
		mmap(NULL, sizeof(Mailbox), PROT_READ | PROT_WRITE, MAP_SHARED, CHANNEL_MAILBOX, 0);
	if (channel.mailbox == MAP_FAILED)
	{
		perror("partmap-lua: could not map the mailbox");
		return EXIT_FAILURE;
	}
	buffer_budget.limit = buffer_budget.each = MEMORY_BYTES;
	srand48(channel_clock() ^ getpid());

	lua = lua_newstate(allocate, NULL);
	environment_create(lua);
	lua_getglobal(lua, "tostring");
	lua_pushcclosure(lua, describe_error, 1);
	lua_newtable(lua);

	confine();
	serve(lua);
	return EXIT_FAILURE;
}
