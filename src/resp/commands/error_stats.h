/*
 * error_stats.h
 *		Shows the server's owner the errors that clients get.
 */
#ifndef PARTMAP_RESP_COMMANDS_ERROR_STATS_H
#define PARTMAP_RESP_COMMANDS_ERROR_STATS_H

#include "lib/stringinfo.h"

#include "resp/commands/session.h"

extern void errors_count(Slice message);
extern void errors_reply(Replies *replies, const char *format, ...) pg_attribute_printf(2, 3);
extern uint64 errors_total(void);
extern void errors_describe(StringInfo text);
extern const char *errors_advice(Slice name);
extern void errors_log_unknown(const Session *session, const Slice *words, int count);

#endif
