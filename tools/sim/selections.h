/* A simulated origin makes selections at once, with the daemon's evaluation but with no index. */
#pragma once

struct station;

/* The station must have a store and a mesh. */
void selections_serve(struct station *station);
