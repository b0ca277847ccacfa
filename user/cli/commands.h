/* The subcommands. Each takes its own name as argv[0], and returns the exit status. */
#pragma once

int command_serve(int argc, char **argv);
int command_keygen(int argc, char **argv);
int command_layer(int argc, char **argv);
int command_pubkey(int argc, char **argv);
int command_token(int argc, char **argv);
int command_origin(int argc, char **argv);
int command_gateway(int argc, char **argv);
int command_query(int argc, char **argv);
int command_watch(int argc, char **argv);
int command_join(int argc, char **argv);
int command_seed(int argc, char **argv);
int command_keep(int argc, char **argv);
int command_status(int argc, char **argv);
int command_doctor(int argc, char **argv);

/* Runs the program cairn-NAME that lies beside this one, or on the PATH. */
int command_sibling(int argc, char **argv);
