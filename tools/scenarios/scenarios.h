/* The scenarios that are no study. Each takes the whole command line, and returns the exit status.
 */
#pragma once

int scenario_chaos(int argc, char **argv);
int scenario_edits(int argc, char **argv);
