/* The scenario that is no study. It takes the whole command line, and returns the exit status. */
#pragma once

int scenario_chaos(int argc, char **argv);
