/* Each takes the whole command line, with its own name as the operand, and returns the exit status.
 */
#pragma once

int scenario_secc(int argc, char **argv);
int scenario_chaos(int argc, char **argv);
