/* Joins two tables of rows in a database that lives in memory. */
#pragma once

#include "join/relation.h"

extern const struct relation_engine relations_in_sqlite;
