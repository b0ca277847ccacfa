/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * SipHash-2-4 a word at a time. An XDP program can link no library and the kernel offers it no
 * MAC, so the check is written out here. Senders use libsodium, and a test compares the two.
 */
#pragma once

#include "endian_le.h"

struct siphash {
	__u64 v0, v1, v2, v3;
};

SHARED_INLINE __u64 rotate_left(__u64 word, unsigned bits)
{
	return word << bits | word >> (64 - bits);
}

SHARED_INLINE void siphash_round(struct siphash *s)
{
	s->v0 += s->v1;
	s->v2 += s->v3;
	s->v1 = rotate_left(s->v1, 13) ^ s->v0;
	s->v3 = rotate_left(s->v3, 16) ^ s->v2;
	s->v0 = rotate_left(s->v0, 32) + s->v3;
	s->v2 += s->v1;
	s->v1 = rotate_left(s->v1, 17) ^ s->v2;
	s->v3 = rotate_left(s->v3, 21) ^ s->v0;
	s->v2 = rotate_left(s->v2, 32);
}

SHARED_INLINE void siphash_start(struct siphash *s, __u64 key0, __u64 key1)
{
	s->v0 = key0 ^ 0x736f6d6570736575ULL;
	s->v1 = key1 ^ 0x646f72616e646f6dULL;
	s->v2 = key0 ^ 0x6c7967656e657261ULL;
	s->v3 = key1 ^ 0x7465646279746573ULL;
}

SHARED_INLINE void siphash_word(struct siphash *s, __u64 word)
{
	s->v3 ^= word;
	siphash_round(s);
	siphash_round(s);
	s->v0 ^= word;
}

/* `tail` starts with the message's last `size % 8` bytes; the rest of it is ignored. */
SHARED_INLINE __u64 siphash_finish(struct siphash *s, __u64 tail, __u32 size)
{
	siphash_word(s, (tail & ((1ULL << size % 8 * 8) - 1)) | (__u64)size << 56);
	s->v2 ^= 0xff;
	siphash_round(s);
	siphash_round(s);
	siphash_round(s);
	siphash_round(s);
	return s->v0 ^ s->v1 ^ s->v2 ^ s->v3;
}
