/*
 * scan.h
 *		The cursor and the options of SCAN, HSCAN, SSCAN and ZSCAN.
 */
#ifndef PARTMAP_RESP_COMMANDS_SCAN_H
#define PARTMAP_RESP_COMMANDS_SCAN_H

#include "resp/commands/command.h"

#define ERROR_LONG_PATTERN "ERR pattern exceeds maximum allowed size (%d bytes)"

typedef struct ScanFilter
{
	Slice pattern;
	Slice type;   /* as TYPE names it; its data is NULL for any */
	uint64 count; /* keys or members to visit, at least */
} ScanFilter;

extern bool scan_parse_cursor(Call *call, Slice text, uint64 *cursor);
extern bool scan_parse_filter(Call *call, uint32 first, ScanFilter *filter);

#endif
