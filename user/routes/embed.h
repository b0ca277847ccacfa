/* Makes a file part of the program. The Makefile gives the assembler the folders to look in. */
#pragma once

#include "base/bytes.h"

#define EMBED(name, file)                                                                          \
	__asm__(".pushsection .rodata\n" #name ": .incbin \"" file "\"\n" #name                    \
	        "_end: .popsection");                                                              \
	extern const uint8_t name[] __attribute__((visibility("hidden"))), name##_end[]            \
		__attribute__((visibility("hidden"))) /* NOLINT(bugprone-macro-parentheses) */

#define EMBEDDED(name) BYTES(name, (uintptr_t)name##_end - (uintptr_t)(name))
