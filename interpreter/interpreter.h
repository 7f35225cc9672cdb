/*
 * interpreter.h
 *		What the files of partmap-lua share.
 */
#ifndef PARTMAP_INTERPRETER_H
#define PARTMAP_INTERPRETER_H

#include <lauxlib.h>
#include <lua.h>

#include "resp/script/message.h"

/* main.c */
extern ByteBuffer outgoing;
extern Slice ask_worker(void);

/* environment.c */
extern void environment_create(lua_State *lua);
extern void environment_set(lua_State *lua, const char *name);
extern void environment_restore(lua_State *lua);
extern int environment_compile(lua_State *lua, Slice source, const char *name);

/* redis.c */
extern int call_flags; /* of the running script's MESSAGE_CALLs */
extern void redis_push_library(lua_State *lua);
extern void result_add_error(const char *message);
extern void result_add_value(lua_State *lua);

/* The bytes of a string or a number on the stack.  Anything else has none. */
static inline Slice
slice_at(lua_State *lua, int index)
{
	Slice slice;

	slice.data = lua_tolstring(lua, index, &slice.len);
	return slice.data != NULL ? slice : slice_of("");
}

static inline void
push_slice(lua_State *lua, Slice slice)
{
	lua_pushlstring(lua, slice.data, slice.len);
}

#endif
