/*
 * scan.c
 *		The cursor and the options of SCAN, HSCAN, SSCAN and ZSCAN.
 *
 * Both functions fail the call for bad input, and return false if it is over.
 */
#include "postgres.h"

#include <ctype.h>

#include "resp/commands/scan.h"

/* As in Redis. */
#define DEFAULT_SCAN_COUNT 10

bool
scan_parse_cursor(Call *call, Slice text, uint64 *cursor)
{
	char copy[2 * NUMBER_MAX_INTEGER] = {0};
	char *end;

	memcpy(copy, text.data, Min(text.len, sizeof(copy) - 1));
	errno = 0;
	*cursor = strtou64(copy, &end, 10);
	if (errno == ERANGE || end != copy + text.len || isspace((unsigned char) copy[0]))
		call_fail(call, "ERR invalid cursor");
	return !call->over;
}

/* Reads the arguments from "first" on.  Only a command without a key takes TYPE. */
bool
scan_parse_filter(Call *call, uint32 first, ScanFilter *filter)
{
	*filter = (ScanFilter){.pattern = slice_of("*"), .count = DEFAULT_SCAN_COUNT};
	for (uint32 i = first; i < call->count && !call->over; i += 2)
	{
		bool has_value = i + 1 < call->count;
		int64 count;

		if (has_value && slice_is(call->args[i], "match"))
			filter->pattern = call->args[i + 1];
		else if (has_value && slice_is(call->args[i], "type") && call->command->keys == KEYS_NONE)
			filter->type = call->args[i + 1];
		else if (has_value && slice_is(call->args[i], "count") &&
				 call_integer(call, call->args[i + 1], &count) && count > 0)
			filter->count = count;
		else
			call_fail(call, ERROR_SYNTAX);
	}
	if (filter->pattern.len > GLOB_MAX_PATTERN)
		call_fail(call, ERROR_LONG_PATTERN, GLOB_MAX_PATTERN);
	return !call->over;
}
