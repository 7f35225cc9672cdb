/*
 * nest.h
 *		Commands that run others: EXEC, and scripts.
 *
 * A script goes like this, and may call call_fail() for itself at any point:
 *
 *		if (!nest_begin_script(&nest, call, may_select))
 *			return;
 *		while (it wants a command)
 *			nest_run(&nest, args, count, read_only, &its_replies);
 *		nest_end(&nest);
 */
#ifndef PARTMAP_RESP_COMMANDS_NEST_H
#define PARTMAP_RESP_COMMANDS_NEST_H

#include "resp/commands/item_access.h"

extern void nest_plan(NestPlan *plan, const Call *call, int database);
extern bool nest_begin(Nest *nest, Call *call, const NestPlan *plan);
extern void nest_await_commits(Call *call, int database);
extern void nest_execute(Nest *nest, Call *inner);
extern void nest_end(Nest *nest);
extern void nest_recover(void);

extern bool nest_begin_script(Nest *nest, Call *call, bool may_select);
extern void nest_run(Nest *nest, const Slice *args, uint32 count, bool read_only, Replies *replies);

#endif
