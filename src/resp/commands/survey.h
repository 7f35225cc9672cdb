/*
 * survey.h
 *		Commands on a whole map.
 */
#ifndef PARTMAP_RESP_COMMANDS_SURVEY_H
#define PARTMAP_RESP_COMMANDS_SURVEY_H

#include "resp/commands/call.h"

extern const Command survey_commands[];

#endif
