/*
 * ttl.h
 *		Commands on lifetimes, and Redis's milliseconds in the store's ticks.
 */
#ifndef PARTMAP_RESP_COMMANDS_TTL_H
#define PARTMAP_RESP_COMMANDS_TTL_H

#include "resp/commands/item_access.h"

/* Two bits: the unit, and whether it counts from now or from 1970. */
typedef enum TimeForm
{
	TIME_MS = 0,
	TIME_SECONDS = 1,
	TIME_AT_MS = 2,
	TIME_AT_SECONDS = TIME_AT_MS | TIME_SECONDS,
} TimeForm;

/* All zeroes stands for no lifetime. */
typedef struct Expiry
{
	Ticks lifetime;
	Ticks deadline;
	bool is_past;
} Expiry;

extern bool ttl_parse(Call *call, Slice text, TimeForm form, bool must_be_positive, Expiry *expiry);
extern bool ttl_change_unchanged(Call *call, const Item *old, Expiry expiry);

#endif
