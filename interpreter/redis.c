/*
 * redis.c
 *		The library "redis", and the conversions between replies and Lua's values.
 *
 * The rules and the texts of the errors are those of Redis 7.0, as scripts and clients match them.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "interpreter.h"

/* The levels of redis.log().  Those below LOG_NOTICE are dropped, as Redis does by default. */
#define LOG_DEBUG 0
#define LOG_VERBOSE 1
#define LOG_NOTICE 2
#define LOG_WARNING 3

/* The flags of redis.set_repl(), which has nothing to do here. */
#define REPL_AOF 1
#define REPL_REPLICA 2

/* Whole numbers below this have all their digits in "%.17g". */
#define PLAIN_INTEGERS 1e15

/* What one level of a nested value needs of Lua's stack. */
#define SLOTS_PER_LEVEL 4

int call_flags;

/* Replaces the value on top of the stack with a table that has it in this field. */
static void
enclose(lua_State *lua, const char *field)
{
	lua_createtable(lua, 0, 1);
	lua_insert(lua, -2);
	lua_setfield(lua, -2, field);
}

static Slice
without_line_ends(Slice text)
{
	while (text.len > 0 && (text.data[0] == '\r' || text.data[0] == '\n'))
		text = (Slice){text.data + 1, text.len - 1};
	while (text.len > 0 && (text.data[text.len - 1] == '\r' || text.data[text.len - 1] == '\n'))
		text.len--;
	return text;
}

/* Pushes {err = text}.  A text of one word has no class, and gets ERR. */
static int
push_error(lua_State *lua, Slice text)
{
	const char *space = memchr(text.data, ' ', text.len);
	size_t class_len = space != NULL ? (size_t) (space + 1 - text.data) : 0;

	push_slice(lua, space != NULL ? (Slice){text.data, class_len} : slice_of("ERR "));
	push_slice(lua, without_line_ends((Slice){text.data + class_len, text.len - class_len}));
	lua_concat(lua, 2);
	enclose(lua, "err");
	return 1;
}

static int
raise_error(lua_State *lua, const char *text)
{
	(void) push_error(lua, slice_of(text));
	return lua_error(lua);
}

static void push_reply(lua_State *lua, Slice *reply);

/* Pushes the array, set or map whose elements are at the front of the reply. */
static void
push_elements(lua_State *lua, Slice *reply, char type, int count)
{
	lua_createtable(lua, type == '*' ? count : 0, 0);
	for (int i = 1; i <= count; i++)
	{
		push_reply(lua, reply);
		if (type == '*')
		{
			lua_rawseti(lua, -2, i);
			continue;
		}
		if (type == '%')
			push_reply(lua, reply);
		else
			lua_pushboolean(lua, true);
		lua_rawset(lua, -3);
	}
	if (type != '*')
		enclose(lua, type == '%' ? "map" : "set");
}

static void
push_verbatim(lua_State *lua, Slice text)
{
	lua_pushlstring(lua, text.data + VERBATIM_FORMAT_BYTES, text.len - VERBATIM_FORMAT_BYTES);
	enclose(lua, "string");
	lua_pushlstring(lua, text.data, VERBATIM_FORMAT_BYTES - 1);
	lua_setfield(lua, -2, "format");
	enclose(lua, "verbatim_string");
}

/* Steps over one value of a reply from the worker, which is well formed, and pushes it. */
static void
push_reply(lua_State *lua, Slice *reply)
{
	const char *end = memchr(reply->data, '\r', reply->len);
	char type = reply->data[0];
	Slice line = {reply->data + 1, (size_t) (end - reply->data - 1)};
	int64_t number = 0;

	luaL_checkstack(lua, SLOTS_PER_LEVEL, "the reply is nested too deeply");
	*reply = (Slice){end + 2, reply->len - line.len - 3};
	(void) number_parse(line, &number);
	if (type == ':')
		lua_pushnumber(lua, (lua_Number) number);
	else if ((type == '$' || type == '*') && number < 0)
		lua_pushboolean(lua, false);
	else if (type == '$' || type == '=')
	{
		(type == '$' ? push_slice : push_verbatim)(lua, (Slice){reply->data, (size_t) number});
		*reply = (Slice){reply->data + number + 2, reply->len - (size_t) number - 2};
	}
	else if (type == '*' || type == '~' || type == '%')
		push_elements(lua, reply, type, (int) number);
	else if (type == '-')
		(void) push_error(lua, line);
	else if (type == '+')
	{
		push_slice(lua, line);
		enclose(lua, "ok");
	}
	else if (type == ',')
	{
		lua_pushnumber(lua, strtod(line.data, NULL));
		enclose(lua, "double");
	}
	else
		lua_pushnil(lua);
}

/* Adds an argument to a command.  A number keeps all its digits, which tostring() would not do. */
static bool
add_argument(lua_State *lua, int index)
{
	char digits[32];
	double number;
	size_t len;

	if (lua_type(lua, index) == LUA_TSTRING)
	{
		message_add_string(&outgoing, slice_at(lua, index));
		return true;
	}
	if (lua_type(lua, index) != LUA_TNUMBER)
		return false;
	number = lua_tonumber(lua, index);
	if (number != 0 && fabs(number) < PLAIN_INTEGERS && number == (double) (int64_t) number)
		len = number_print((int64_t) number, digits);
	else
		len = (size_t) snprintf(digits, sizeof(digits), "%.17g", number);
	message_add_string(&outgoing, (Slice){digits, len});
	return true;
}

/* Has the worker run the arguments as a command, and pushes the reply.  False if it is an error. */
static bool
run_command(lua_State *lua)
{
	int count = lua_gettop(lua);
	const char *problem = NULL;
	Slice reply;
	bool failed;

	if (count == 0)
		problem = "ERR Please specify at least one argument for this redis lib call";
	else if (count > SCRIPT_MAX_ARGUMENTS)
		problem = "ERR Too many arguments for this redis lib call";
	message_begin(&outgoing, MESSAGE_CALL, call_flags, 0);
	for (int i = 1; problem == NULL && i <= count; i++)
	{
		if (!add_argument(lua, i))
			problem = "ERR Lua redis lib command arguments must be strings or integers";
	}
	lua_settop(lua, 0);
	if (problem != NULL)
	{
		(void) push_error(lua, slice_of(problem));
		return false;
	}
	reply = ask_worker();
	failed = reply.data[0] == '-';
	push_reply(lua, &reply);
	return !failed;
}

static int
redis_call(lua_State *lua)
{
	return run_command(lua) ? 1 : lua_error(lua);
}

static int
redis_pcall(lua_State *lua)
{
	(void) run_command(lua);
	return 1;
}

static int
redis_sha1hex(lua_State *lua)
{
	Slice bytes;

	if (lua_gettop(lua) != 1)
		return raise_error(lua, "ERR wrong number of arguments");
	bytes = slice_at(lua, 1);
	message_begin(&outgoing, MESSAGE_DIGEST, 0, 0);
	buffer_append(&outgoing, bytes.data, bytes.len);
	push_slice(lua, ask_worker());
	return 1;
}

static int
redis_error_reply(lua_State *lua)
{
	const char *text;

	if (lua_gettop(lua) != 1 || lua_type(lua, 1) != LUA_TSTRING)
		return push_error(lua, slice_of("ERR wrong number or type of arguments"));
	text = lua_tostring(lua, 1);
	return push_error(lua, slice_of(text + (text[0] == '-')));
}

static int
redis_status_reply(lua_State *lua)
{
	if (lua_gettop(lua) != 1 || lua_type(lua, 1) != LUA_TSTRING)
		return push_error(lua, slice_of("ERR wrong number or type of arguments"));
	enclose(lua, "ok");
	return 1;
}

static int
redis_log(lua_State *lua)
{
	int count = lua_gettop(lua);
	lua_Integer level = lua_tointeger(lua, 1);

	if (count < 2)
		return raise_error(lua, "ERR redis.log() requires two arguments or more.");
	if (!lua_isnumber(lua, 1))
		return raise_error(lua, "ERR First argument must be a number (log level).");
	if (level < LOG_DEBUG || level > LOG_WARNING)
		return raise_error(lua, "ERR Invalid debug level.");
	if (level < LOG_NOTICE)
		return 0;

	message_begin(&outgoing, MESSAGE_LOG, 0, 0);
	for (int i = 2; i <= count; i++)
	{
		Slice word = slice_at(lua, i);

		if (i > 2 && lua_isstring(lua, i))
			buffer_append(&outgoing, " ", 1);
		buffer_append(&outgoing, word.data, word.len);
	}
	(void) ask_worker();
	return 0;
}

static int
redis_setresp(lua_State *lua)
{
	lua_Integer version = lua_tointeger(lua, 1);

	if (lua_gettop(lua) != 1)
		return raise_error(lua, "ERR redis.setresp() requires one argument.");
	if (version != 2 && version != 3)
		return raise_error(lua, "ERR RESP version must be 2 or 3.");
	call_flags = (call_flags & ~MESSAGE_RESP3) | (version == 3 ? MESSAGE_RESP3 : 0);
	return 0;
}

static int
redis_replicate_commands(lua_State *lua)
{
	lua_pushboolean(lua, true);
	return 1;
}

static int
redis_set_repl(lua_State *lua)
{
	if (lua_gettop(lua) != 1)
		return raise_error(lua, "ERR redis.set_repl() requires two arguments.");
	if (lua_tointeger(lua, 1) & ~(REPL_AOF | REPL_REPLICA))
		return raise_error(lua, "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, "
								"REPL_ALL or REPL_NONE.");
	return 0;
}

/* Pushes the table that scripts know as "redis". */
void
redis_push_library(lua_State *lua)
{
	static const luaL_Reg functions[] = {{"call", redis_call},
										 {"pcall", redis_pcall},
										 {"error_reply", redis_error_reply},
										 {"status_reply", redis_status_reply},
										 {"sha1hex", redis_sha1hex},
										 {"log", redis_log},
										 {"setresp", redis_setresp},
										 {"replicate_commands", redis_replicate_commands},
										 {"set_repl", redis_set_repl},
										 {0}};
	static const struct
	{
		const char *name;
		int value;
	} constants[] = {{"LOG_DEBUG", LOG_DEBUG},
					 {"LOG_VERBOSE", LOG_VERBOSE},
					 {"LOG_NOTICE", LOG_NOTICE},
					 {"LOG_WARNING", LOG_WARNING},
					 {"REPL_NONE", 0},
					 {"REPL_AOF", REPL_AOF},
					 {"REPL_SLAVE", REPL_REPLICA},
					 {"REPL_REPLICA", REPL_REPLICA},
					 {"REPL_ALL", REPL_AOF | REPL_REPLICA},
					 {"REDIS_VERSION_NUM", 0x070000}};

	lua_newtable(lua);
	luaL_register(lua, NULL, functions);
	for (size_t i = 0; i < sizeof(constants) / sizeof(*constants); i++)
	{
		lua_pushinteger(lua, constants[i].value);
		lua_setfield(lua, -2, constants[i].name);
	}
	lua_pushliteral(lua, "7.0.0");
	lua_setfield(lua, -2, "REDIS_VERSION");
}

/* Adds a tag and its bytes to the result.  A table can hold itself, so the result may never end. */
static void
add_tagged(ValueTag tag, const void *bytes, size_t len)
{
	buffer_append(&outgoing, &(char){(char) tag}, 1);
	buffer_append(&outgoing, bytes, len);
	if (outgoing.refused)
		_exit(SCRIPT_EXIT_MEMORY);
}

static void
add_text(ValueTag tag, Slice text)
{
	add_tagged(tag, NULL, 0);
	message_add_string(&outgoing, text);
}

/* Adds an error to the MESSAGE_RESULT in "outgoing".  The message starts with its class. */
void
result_add_error(const char *message)
{
	add_text(VALUE_ERROR, slice_of(message));
}

/* Pushes a field of the table on top of the stack, if it has that type.  No metamethod runs. */
static bool
push_field(lua_State *lua, const char *name, int type)
{
	lua_pushstring(lua, name);
	lua_rawget(lua, -2);
	if (lua_type(lua, -1) == type)
		return true;
	lua_pop(lua, 1);
	return false;
}

/* Adds the table on top of the stack as an array, which ends at its first nil, a set or a map. */
static void
add_elements(lua_State *lua, ValueTag tag)
{
	int table = lua_gettop(lua);
	uint32_t count = 0;
	size_t count_at;

	add_tagged(tag, &count, sizeof(count));
	count_at = outgoing.end - sizeof(count);
	if (tag == VALUE_ARRAY)
	{
		for (; lua_rawgeti(lua, table, (int) count + 1), !lua_isnil(lua, -1); count++)
			result_add_value(lua);
	}
	else
	{
		for (lua_pushnil(lua); lua_next(lua, table); count++)
		{
			lua_pushvalue(lua, -2);
			result_add_value(lua);
			if (tag == VALUE_MAP)
				result_add_value(lua);
			lua_settop(lua, table + 1);
		}
	}
	memcpy(outgoing.data + count_at, &count, sizeof(count));
}

/* Adds {verbatim_string = {format = "txt", string = ...}}.  False if the table is not like that. */
static bool
add_verbatim(lua_State *lua)
{
	char format[VERBATIM_FORMAT_BYTES] = {' ', ' ', ' ', ':'};
	int table = lua_gettop(lua);
	bool is_verbatim =
		push_field(lua, "verbatim_string", LUA_TTABLE) && push_field(lua, "format", LUA_TSTRING);

	if (is_verbatim)
	{
		memcpy(format, lua_tostring(lua, -1), strnlen(lua_tostring(lua, -1), sizeof(format) - 1));
		lua_pop(lua, 1);
		is_verbatim = push_field(lua, "string", LUA_TSTRING);
	}
	if (is_verbatim)
	{
		lua_pushlstring(lua, format, sizeof(format));
		lua_insert(lua, -2);
		lua_concat(lua, 2);
		add_text(VALUE_VERBATIM, slice_at(lua, -1));
	}
	lua_settop(lua, table);
	return is_verbatim;
}

/* Adds the table on top of the stack, as the type that its fields ask for. */
static void
add_table(lua_State *lua)
{
	if (push_field(lua, "err", LUA_TSTRING))
	{
		Slice text = slice_of(lua_tostring(lua, -1));
		Slice trimmed = without_line_ends(text);

		add_text(VALUE_ERROR,
				 (Slice){text.data, trimmed.len > 0 ? trimmed.data - text.data + trimmed.len : 0});
	}
	else if (push_field(lua, "ok", LUA_TSTRING))
		add_text(VALUE_STATUS, slice_of(lua_tostring(lua, -1)));
	else if (push_field(lua, "double", LUA_TNUMBER))
		add_tagged(VALUE_DOUBLE, &(double){lua_tonumber(lua, -1)}, sizeof(double));
	else if (push_field(lua, "big_number", LUA_TSTRING))
		add_text(VALUE_BIG_NUMBER, slice_at(lua, -1));
	else if (add_verbatim(lua))
		return;
	else if (push_field(lua, "map", LUA_TTABLE))
		add_elements(lua, VALUE_MAP);
	else if (push_field(lua, "set", LUA_TTABLE))
		add_elements(lua, VALUE_SET);
	else
		add_elements(lua, VALUE_ARRAY);
}

/* A number loses its fraction.  One out of range becomes the smallest, as in Redis on x86. */
static void
add_integer(double number)
{
	int64_t integer = fabs(number) < 0x1p63 ? (int64_t) number : INT64_MIN;

	add_tagged(VALUE_INTEGER, &integer, sizeof(integer));
}

/* Pops a value, and adds it to the MESSAGE_RESULT in "outgoing".  Lua's stack bounds the depth. */
void
result_add_value(lua_State *lua)
{
	int top = lua_gettop(lua);
	int type = lua_type(lua, top);

	if (!lua_checkstack(lua, SLOTS_PER_LEVEL))
		result_add_error("ERR reached lua stack limit");
	else if (type == LUA_TSTRING)
		add_text(VALUE_STRING, slice_at(lua, top));
	else if (type == LUA_TNUMBER)
		add_integer(lua_tonumber(lua, top));
	else if (type == LUA_TTABLE)
		add_table(lua);
	else if (type == LUA_TBOOLEAN && (call_flags & MESSAGE_RESP3))
		add_tagged(lua_toboolean(lua, top) ? VALUE_TRUE : VALUE_FALSE, NULL, 0);
	else if (type == LUA_TBOOLEAN && lua_toboolean(lua, top))
		add_integer(1);
	else
		add_tagged(VALUE_NULL, NULL, 0);
	lua_settop(lua, top - 1);
}
