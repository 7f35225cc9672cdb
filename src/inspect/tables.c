/*
 * tables.c
 *		Inspects the relations that a query reads.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/tableam.h"
#include "catalog/pg_inherits.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "partitioning/partdesc.h"
#include "rewrite/rewriteHandler.h"
#include "rewrite/rewriteManip.h"
#include "rewrite/rowsecurity.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "compat.h"
#include "inspect/tables.h"

static __attribute__((noreturn)) void
refuse_relation(const Inspection *inspection, Relation relation, const char *kind, const char *hint)
{
	inspect_refuse(inspection, psprintf("reads %s \"%s\"", kind, RelationGetRelationName(relation)),
				   hint);
}

static void
require_visible_changes(const Inspection *inspection, Relation relation)
{
	const char *pass_it = "Read it in the caller, and pass what is needed as an argument.";

	if (relation->rd_rel->relpersistence == RELPERSISTENCE_TEMP)
		refuse_relation(inspection, relation, "the temporary relation", pass_it);
	if (RelationGetRelid(relation) < FirstNormalObjectId)
		refuse_relation(inspection, relation, "the system catalog", pass_it);

	switch (relation->rd_rel->relkind)
	{
		case RELKIND_RELATION:
			if (relation->rd_tableam != GetHeapamTableAmRoutine())
				refuse_relation(inspection, relation, "the non-heap table", pass_it);
			break;
		case RELKIND_PARTITIONED_TABLE:
		case RELKIND_VIEW:
			break;
		case RELKIND_FOREIGN_TABLE:
			refuse_relation(inspection, relation, "the foreign table",
							"Its changes cannot be seen.  Cache with pm_fetch and a ttl instead.");
		case RELKIND_MATVIEW:
			refuse_relation(inspection, relation, "the materialized view",
							"A refresh fires no trigger.  Read its tables, or a plain view.");
		case RELKIND_SEQUENCE:
			refuse_relation(inspection, relation, "the sequence", pass_it);
		default:
			refuse_relation(inspection, relation, "the relation", pass_it);
	}
}

/* The planner puts the expression of a virtual generated column in the column's place. */
static void
inspect_virtual_columns(Inspection *inspection, Relation relation)
{
	for (int i = 0; i < RelationGetNumberOfAttributes(relation); i++)
	{
		Form_pg_attribute column = TupleDescAttr(RelationGetDescr(relation), i);

		if (!column->attisdropped && compat_is_virtual(column))
			inspect_expression(inspection, build_column_default(relation, i + 1));
	}
}

/*
 * TRUNCATE and whatever rewrites a table give it a new row in pg_class.  That keeps results from
 * before apart, and keeps out the older snapshots, to which the table now looks empty.
 */
static void
note_relation(Inspection *inspection, Relation relation)
{
	Oid oid = RelationGetRelid(relation);
	HeapTuple tuple;

	if (list_member_oid(inspection->relations, oid))
		return;
	require_visible_changes(inspection, relation);
	inspection->relations = lappend_oid(inspection->relations, oid);
	inspect_watch(inspection, WATCH_RELATION, oid);

	tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(oid));
	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for relation %u", oid);
	inspect_note(inspection, "relation %u", oid);
	inspect_note_row(inspection, tuple, true);
	ReleaseSysCache(tuple);
	inspect_virtual_columns(inspection, relation);
}

static List *
children_of(Inspection *inspection, Relation table)
{
	List *children = NIL;

	if (table->rd_rel->relkind == RELKIND_PARTITIONED_TABLE)
	{
		PartitionDesc partitions = RelationGetPartitionDesc(table, true);

		/* Whether a query reads such a partition depends on its snapshot. */
		if (partitions->detached_exist)
			refuse_relation(inspection, table, "a partition that is being detached from",
							"Let ALTER TABLE ... DETACH PARTITION finish, or FINALIZE it.");
		for (int i = 0; i < partitions->nparts; i++)
			children = lappend_oid(children, partitions->oids[i]);
	}
	else if (table->rd_rel->relhassubclass)
	{
		Parent *parent = palloc(sizeof(Parent));

		children = find_inheritance_children(RelationGetRelid(table), AccessShareLock);
		*parent = (Parent){RelationGetRelid(table), children};
		inspection->parents = lappend(inspection->parents, parent);
	}
	return children;
}

static void
add_to_tree(Inspection *inspection, TableTree *tree, Relation table)
{
	ListCell *cell;

	check_stack_depth();
	note_relation(inspection, table);
	if (table->rd_rel->relkind == RELKIND_RELATION)
		tree->members = list_append_unique_oid(tree->members, RelationGetRelid(table));

	foreach(cell, tree->with_children ? children_of(inspection, table) : NIL)
	{
		Relation child = try_relation_open(lfirst_oid(cell), AccessShareLock);

		if (child == NULL)
			continue;
		inspect_note(inspection, "child %u of %u", lfirst_oid(cell), RelationGetRelid(table));
		add_to_tree(inspection, tree, child);
		relation_close(child, NoLock);
	}
}

/* The tree that inspect_relation() has made for a table of a query, or NULL. */
TableTree *
inspect_find_tree(const Inspection *inspection, const RangeTblEntry *entry)
{
	ListCell *cell;

	foreach(cell, inspection->trees)
	{
		TableTree *tree = lfirst(cell);

		if (tree->root == entry->relid && tree->with_children == entry->inh)
			return tree;
	}
	return NULL;
}

static bool
rewrite_sublinks(Node *node, void *context)
{
	if (node == NULL)
		return false;
	if (IsA(node, SubLink))
	{
		SubLink *link = (SubLink *) node;

		AcquireRewriteLocks((Query *) link->subselect, true, false);
		link->subselect = linitial(QueryRewrite((Query *) link->subselect));
	}
	return expression_tree_walker(node, rewrite_sublinks, context);
}

/*
 * The conditions of all roles' SELECT policies, for the table at this position of a range table.
 * Each is inside IS TRUE, so that nothing is deduced from it.
 */
List *
inspect_all_policies(const RangeTblEntry *entry, int position)
{
	Relation table = relation_open(entry->relid, NoLock);
	List *conditions = NIL;
	ListCell *cell;

	foreach(cell, table->rd_rsdesc != NULL ? table->rd_rsdesc->policies : NIL)
	{
		const RowSecurityPolicy *policy = lfirst(cell);
		BooleanTest *test = makeNode(BooleanTest);

		test->arg = copyObjectImpl(policy->qual);
		test->booltesttype = IS_TRUE;
		if (policy->qual != NULL && (policy->polcmd == '*' || policy->polcmd == ACL_SELECT_CHR))
			conditions = lappend(conditions, test);
	}
	relation_close(table, NoLock);

	ChangeVarNodes((Node *) conditions, 1, position, 0);
	(void) rewrite_sublinks((Node *) conditions, NULL);
	return conditions;
}

/* Inspects and locks the relation, if any, that an entry of a range table names. */
void
inspect_relation(Inspection *inspection, const RangeTblEntry *entry)
{
	Relation relation;

	if (entry->rtekind == RTE_NAMEDTUPLESTORE)
		inspect_refuse(inspection, "reads rows whose source cannot be told",
					   "Read the tables directly.");
	if (!OidIsValid(entry->relid))
		return;

	relation = relation_open(entry->relid, AccessShareLock);
	inspection->unstable_reads++;
	inspect_watch_name(inspection, RELNAMENSP, RelationGetRelationName(relation));
	note_relation(inspection, relation);
	if (relation->rd_rel->relkind != RELKIND_VIEW && inspect_find_tree(inspection, entry) == NULL)
	{
		TableTree *tree = palloc(sizeof(TableTree));

		*tree = (TableTree){.root = entry->relid, .with_children = entry->inh};
		inspection->trees = lappend(inspection->trees, tree);
		add_to_tree(inspection, tree, relation);
	}
	relation_close(relation, NoLock);
}
