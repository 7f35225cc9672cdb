/*
 * journal.h
 *		Hides a statement's own writes from its scans.
 */
#ifndef PARTMAP_FDW_JOURNAL_H
#define PARTMAP_FDW_JOURNAL_H

#include "nodes/execnodes.h"

#include "map/map.h"

typedef struct Journal Journal;
typedef struct JournalReader JournalReader;

/* What a writer may do, as flags. */
#define WRITER_DELETES 1 /* it may remove items */
#define WRITER_REPEATS 2 /* it may be handed one item twice, and must change it once */

/* For INSERT, UPDATE and DELETE. */
extern Journal *journal_add_writer(EState *statement, Oid relation, int flags);
extern bool journal_begin_write(Journal *journal, Map *map, MapKey *key);
extern void journal_end_write(Journal *journal, const MapKey *key);

/* For scans. */
extern JournalReader *journal_add_reader(EState *statement, Oid relation, bool is_target,
										 bool needs_values);
extern bool journal_is_empty(const JournalReader *reader);
extern bool journal_read(JournalReader *reader, Map *map, MapKey *key, StringInfo value,
						 ItemInfo *info);
extern void journal_note_listed(JournalReader *reader, const MapKey *key);
extern bool journal_next_unlisted(JournalReader *reader, MapKey *key);
extern void journal_restart(JournalReader *reader);

#endif
