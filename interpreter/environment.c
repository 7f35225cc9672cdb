/*
 * environment.c
 *		The globals that scripts see, in which one can leave nothing for the next.
 *
 * Lua has no read-only tables.  So a script never sees the globals or a library, but an empty
 * "front" that reads from it and refuses writes.  The functions that go past a metatable are
 * wrapped to know about fronts.  What else a script can change, such as the settings of cjson, is
 * put back after it.
 */
#include <lualib.h>
#include <math.h>
#include <stdlib.h>

#include "interpreter.h"

#define ERROR_READ_ONLY "Attempt to modify a readonly table"

/* The largest result of lrand48(). */
#define RANDOM_MAX INT32_MAX

/* Not every system has headers for these. */
extern int luaopen_bit(lua_State *lua);
extern int luaopen_cjson(lua_State *lua);

/* References in the registry. */
static int originals; /* each front's table */
static int globals;
static int globals_front;
static int cjson;

static bool needs_restoring;
static long next_seed;

static int
refuse_write(lua_State *lua)
{
	return luaL_error(lua, ERROR_READ_ONLY);
}

static int
refuse_unknown_global(lua_State *lua)
{
	if (!lua_isstring(lua, 2))
		return luaL_error(lua, "Script attempted to access a global variable that has no name");
	return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'",
					  lua_tostring(lua, 2));
}

/* Replaces the table on top of the stack with a front for it. */
static void
make_front(lua_State *lua)
{
	int table = lua_gettop(lua);

	lua_newtable(lua);
	lua_newtable(lua);
	lua_pushvalue(lua, table);
	lua_setfield(lua, -2, "__index");
	lua_pushcfunction(lua, refuse_write);
	lua_setfield(lua, -2, "__newindex");
	lua_pushvalue(lua, table + 1);
	lua_setfield(lua, -2, "__metatable");
	lua_setmetatable(lua, -2);

	lua_getref(lua, originals);
	lua_pushvalue(lua, table + 1);
	lua_pushvalue(lua, table);
	lua_rawset(lua, -3);
	lua_pop(lua, 1);
	lua_replace(lua, table);
}

/* If the first argument is a front, puts its table in its place and returns true. */
static bool
open_front(lua_State *lua)
{
	int top = lua_gettop(lua);
	bool is_front = false;

	if (top > 0 && lua_getmetatable(lua, 1))
	{
		lua_getref(lua, originals);
		lua_pushvalue(lua, 1);
		lua_rawget(lua, -2);
		is_front = !lua_isnil(lua, -1);
		if (is_front)
			lua_replace(lua, 1);
		lua_settop(lua, top);
	}
	return is_front;
}

/*
 * Replaces a C function in the table on top of the stack with a wrapper.  The wrapper's first
 * upvalue is the function's own, if it has one, and so call_wrapped() can run it in the same frame.
 */
static void
wrap(lua_State *lua, const char *name, lua_CFunction wrapper)
{
	lua_getfield(lua, -1, name);
	if (lua_getupvalue(lua, -1, 1) == NULL)
		lua_pushnil(lua);
	lua_insert(lua, -2);
	lua_pushcclosure(lua, wrapper, 2);
	lua_setfield(lua, -2, name);
}

static int
call_wrapped(lua_State *lua)
{
	return lua_tocfunction(lua, lua_upvalueindex(2))(lua);
}

/* Wraps a function that reads a table, and does not return it. */
static int
reads_raw(lua_State *lua)
{
	(void) open_front(lua);
	return call_wrapped(lua);
}

/* Wraps a function that changes a table. */
static int
writes_raw(lua_State *lua)
{
	if (!open_front(lua))
		return call_wrapped(lua);
	lua_pushliteral(lua, ERROR_READ_ONLY);
	return lua_error(lua);
}

/* Wraps a function whose effect environment_restore() undoes. */
static int
changes_setting(lua_State *lua)
{
	needs_restoring = true;
	return call_wrapped(lua);
}

/* As luaL_loadbuffer(), but for text only: Lua does not check compiled code. */
int
environment_compile(lua_State *lua, Slice source, const char *name)
{
	if (source.len == 0 || source.data[0] != LUA_SIGNATURE[0])
		return luaL_loadbuffer(lua, source.data, source.len, name);
	lua_pushliteral(lua, "compiled code cannot be loaded");
	return LUA_ERRSYNTAX;
}

static int
base_loadstring(lua_State *lua)
{
	const char *text = luaL_checkstring(lua, 1);

	if (environment_compile(lua, slice_at(lua, 1), luaL_optstring(lua, 2, text)) == 0)
		return 1;
	lua_pushnil(lua);
	lua_insert(lua, -2);
	return 2;
}

/* Joins the pieces that the function gives, and goes on as loadstring(). */
static int
base_load(lua_State *lua)
{
	const char *name = luaL_optstring(lua, 2, "=(load)");
	luaL_Buffer text;

	luaL_checktype(lua, 1, LUA_TFUNCTION);
	luaL_buffinit(lua, &text);
	for (;;)
	{
		lua_pushvalue(lua, 1);
		lua_call(lua, 0, 1);
		if (slice_at(lua, -1).len == 0)
			break;
		luaL_addvalue(&text);
	}
	lua_pop(lua, 1);
	luaL_pushresult(&text);
	lua_replace(lua, 1);
	lua_pushstring(lua, name);
	lua_insert(lua, 2);
	return base_loadstring(lua);
}

/* In Redis, pcall() gives a command's error as its text, not as the table that was raised. */
static int
base_pcall(lua_State *lua)
{
	int count = call_wrapped(lua);

	if (!lua_toboolean(lua, 1) && lua_istable(lua, 2))
	{
		lua_getfield(lua, 2, "err");
		if (lua_isstring(lua, -1))
			lua_replace(lua, 2);
		lua_settop(lua, 2);
	}
	return count;
}

/* Redis uses this generator on every system, so a seed gives the same numbers here. */
static int
math_random(lua_State *lua)
{
	int count = lua_gettop(lua);
	double fraction = (double) (lrand48() % RANDOM_MAX) / RANDOM_MAX;
	double low;
	double high;

	if (count == 0)
	{
		lua_pushnumber(lua, fraction);
		return 1;
	}
	if (count > 2)
		return luaL_error(lua, "wrong number of arguments");
	low = count == 2 ? luaL_checkint(lua, 1) : 1;
	high = luaL_checkint(lua, count);
	luaL_argcheck(lua, low <= high, count, "interval is empty");
	lua_pushnumber(lua, low + floor(fraction * (high - low + 1)));
	return 1;
}

static int
math_randomseed(lua_State *lua)
{
	int seed = luaL_checkint(lua, 1);

	if (next_seed == 0)
		next_seed = lrand48() + 1;
	srand48(seed);
	return 0;
}

static void
open_library(lua_State *lua, lua_CFunction open, const char *name)
{
	lua_pushcfunction(lua, open);
	lua_pushstring(lua, name);
	lua_call(lua, 1, 1);
}

/* Fills the table of cjson with the functions of a new instance, which has the default settings. */
static void
reset_cjson(lua_State *lua)
{
	lua_getref(lua, cjson);
	lua_getfield(lua, -1, "new");
	lua_call(lua, 0, 1);
	for (lua_pushnil(lua); lua_next(lua, -2);)
	{
		const char *name = lua_tostring(lua, -2);

		lua_setfield(lua, -4, name);
		if (strncmp(name, "encode_", 7) == 0 || strncmp(name, "decode_", 7) == 0)
		{
			lua_pushvalue(lua, -3);
			wrap(lua, name, changes_setting);
			lua_pop(lua, 1);
		}
	}
	lua_pop(lua, 2);
}

/* Makes the library on top of the stack a read-only global, and pops it. */
static void
publish(lua_State *lua, const char *name)
{
	make_front(lua);
	lua_setglobal(lua, name);
}

static void
open_base(lua_State *lua)
{
	/* With newproxy(), a finalizer could run during a later script. */
	static const char *const removed[] = {"dofile", "loadfile", "print", "newproxy"};

	open_library(lua, luaopen_base, "");
	lua_getglobal(lua, LUA_COLIBNAME);
	publish(lua, LUA_COLIBNAME);
	lua_pop(lua, 1);

	lua_pushvalue(lua, LUA_GLOBALSINDEX);
	for (size_t i = 0; i < sizeof(removed) / sizeof(*removed); i++)
	{
		lua_pushnil(lua);
		lua_setglobal(lua, removed[i]);
	}
	lua_register(lua, "load", base_load);
	lua_register(lua, "loadstring", base_loadstring);
	wrap(lua, "pcall", base_pcall);
	wrap(lua, "next", reads_raw);
	wrap(lua, "rawget", reads_raw);
	wrap(lua, "rawset", writes_raw);
	wrap(lua, "setmetatable", writes_raw);
	wrap(lua, "collectgarbage", changes_setting);
	wrap(lua, "setfenv", changes_setting);

	/* pairs() returns its upvalue. */
	lua_getglobal(lua, "pairs");
	lua_getglobal(lua, "next");
	lua_setupvalue(lua, -2, 1);
	lua_pop(lua, 2);
}

static void
open_string(lua_State *lua)
{
	open_library(lua, luaopen_string, LUA_STRLIBNAME);
	publish(lua, LUA_STRLIBNAME);

	lua_pushliteral(lua, "");
	lua_getmetatable(lua, -1);
	lua_newtable(lua);
	lua_getglobal(lua, LUA_STRLIBNAME);
	lua_setfield(lua, -2, "__index");
	make_front(lua);
	lua_setfield(lua, -2, "__metatable");
	lua_pop(lua, 2);
}

/* Sets up the globals of a new state. */
void
environment_create(lua_State *lua)
{
	lua_newtable(lua);
	originals = luaL_ref(lua, LUA_REGISTRYINDEX);
	open_base(lua);
	open_string(lua);

	open_library(lua, luaopen_table, LUA_TABLIBNAME);
	wrap(lua, "insert", writes_raw);
	publish(lua, LUA_TABLIBNAME);

	open_library(lua, luaopen_math, LUA_MATHLIBNAME);
	luaL_register(lua, NULL,
				  (luaL_Reg[]){{"random", math_random}, {"randomseed", math_randomseed}, {0}});
	publish(lua, LUA_MATHLIBNAME);

	open_library(lua, luaopen_bit, "bit");
	publish(lua, "bit");

	open_library(lua, luaopen_cjson, "cjson");
	lua_pushvalue(lua, -1);
	cjson = luaL_ref(lua, LUA_REGISTRYINDEX);
	reset_cjson(lua);
	publish(lua, "cjson");

	redis_push_library(lua);
	publish(lua, "redis");

	lua_pushvalue(lua, LUA_GLOBALSINDEX);
	lua_newtable(lua);
	lua_pushcfunction(lua, refuse_unknown_global);
	lua_setfield(lua, -2, "__index");
	lua_setmetatable(lua, -2);
	lua_pushvalue(lua, -1);
	globals = luaL_ref(lua, LUA_REGISTRYINDEX);
	make_front(lua);
	lua_pushvalue(lua, -1);
	lua_setglobal(lua, "_G");
	lua_pushvalue(lua, -1);
	globals_front = luaL_ref(lua, LUA_REGISTRYINDEX);
	lua_replace(lua, LUA_GLOBALSINDEX);
}

/* Pops a value, and makes it a global. */
void
environment_set(lua_State *lua, const char *name)
{
	lua_getref(lua, globals);
	lua_insert(lua, -2);
	lua_setfield(lua, -2, name);
	lua_pop(lua, 1);
}

/* Undoes all that a script has changed. */
void
environment_restore(lua_State *lua)
{
	lua_pushboolean(lua, false);
	environment_set(lua, "KEYS");
	lua_pushboolean(lua, false);
	environment_set(lua, "ARGV");
	if (next_seed != 0)
		srand48(next_seed);
	next_seed = 0;

	if (!needs_restoring)
		return;
	needs_restoring = false;
	lua_getref(lua, globals_front);
	lua_replace(lua, LUA_GLOBALSINDEX);
	lua_gc(lua, LUA_GCSETPAUSE, LUAI_GCPAUSE);
	lua_gc(lua, LUA_GCSETSTEPMUL, LUAI_GCMUL);
	lua_gc(lua, LUA_GCRESTART, 0);
	reset_cjson(lua);
}
