/* Guesses the code page of text that is not UTF-8, from the letters that it would give. */
#pragma once

#include "base/buffer.h"

/* A name for iconv; NULL if none fits better than Windows-1252. */
const char *code_page_guess(struct bytes text);
