/*
 * save_ddl.h
 *		What DDL does to saved maps and their files.
 */
#ifndef PARTMAP_LIFECYCLE_SAVE_DDL_H
#define PARTMAP_LIFECYCLE_SAVE_DDL_H

extern void save_ddl_expect(void);
extern void save_ddl_before_change(Oid relation, uint64 format);
extern bool save_ddl_left_file(Oid relation);
extern void save_ddl_prepare_commit(bool two_phase);
extern void save_ddl_end_transaction(bool committed);
extern void save_ddl_reclaim(void);

#endif
