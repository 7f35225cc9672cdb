/*
 * analysis.h
 *		Works out whether the result of a function or a statement may depend on its caller.
 */
#ifndef PARTMAP_DEPENDENCE_ANALYSIS_H
#define PARTMAP_DEPENDENCE_ANALYSIS_H

#include "nodes/parsenodes.h"

#include "fetch/dependence/scope.h"

extern void analyze_function(Analysis *analysis, Oid function, Scope scope);
extern void analyze_statement(Analysis *analysis, Query *statement, Scope scope);
extern void analyze_conversion(Analysis *analysis, Oid type, Scope scope);

#endif
