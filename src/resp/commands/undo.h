/*
 * undo.h
 *		Takes back the changes of a command or a nest that a full map has stopped halfway.
 */
#ifndef PARTMAP_RESP_COMMANDS_UNDO_H
#define PARTMAP_RESP_COMMANDS_UNDO_H

#include "resp/commands/command.h"

extern void undo_begin_nest(Size request_bytes);
extern void undo_observe(Database *database);
extern bool undo_covers_nest(void);
extern void undo_give_up(void);
extern void undo_end_nest(bool take_back);

extern void undo_begin_command(Call *call);
extern void undo_end_command(bool take_back);

extern bool undo_make_room(Call *call);
extern void undo_recover(void);

#endif
