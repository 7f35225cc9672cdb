/*
 * fdw_journal.h
 *		Hides a statement's own writes from its scans.
 */
#ifndef PARTMAP_FDW_JOURNAL_H
#define PARTMAP_FDW_JOURNAL_H

#include "nodes/execnodes.h"

#include "map/access.h"

typedef struct Journal Journal;
typedef struct JournalReader JournalReader;

/* For INSERT, UPDATE and DELETE. */
extern Journal *journal_add_writer(EState *statement, Oid relation, CmdType operation,
								   bool may_repeat);
extern bool journal_note(Journal *journal, Map *map, MapKey *key);

/* For scans. */
extern JournalReader *journal_add_reader(EState *statement, Oid relation, bool is_target,
										 bool needs_values);
extern bool journal_read(JournalReader *reader, Map *map, MapKey *key, StringInfo value,
						 ItemInfo *info);
extern void journal_note_listed(JournalReader *reader, const MapKey *key);
extern bool journal_next_unlisted(JournalReader *reader, MapKey *key);
extern void journal_restart(JournalReader *reader);

#endif
