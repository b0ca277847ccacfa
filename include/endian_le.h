/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Little-endian fields at any alignment. Every Cairn format uses this byte order. */
#pragma once

#include <linux/types.h>

#define SHARED_INLINE static inline __attribute__((always_inline, unused))

SHARED_INLINE __u32 le16_load(const __u8 *at)
{
	return (__u32)at[0] | (__u32)at[1] << 8;
}

SHARED_INLINE __u32 le32_load(const __u8 *at)
{
	return le16_load(at) | le16_load(at + 2) << 16;
}

SHARED_INLINE __u64 le64_load(const __u8 *at)
{
	return le32_load(at) | (__u64)le32_load(at + 4) << 32;
}

/* BPF would read the one above a byte at a time. */
SHARED_INLINE __u64 le64_load_aligned(const __u8 *at)
{
	__u64 word;

	__builtin_memcpy(&word, __builtin_assume_aligned(at, 8), sizeof(word));
	return __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? word : __builtin_bswap64(word);
}

SHARED_INLINE void le16_store(__u8 *at, __u32 value)
{
	at[0] = (__u8)value;
	at[1] = (__u8)(value >> 8);
}

SHARED_INLINE void le32_store(__u8 *at, __u32 value)
{
	le16_store(at, value);
	le16_store(at + 2, value >> 16);
}

SHARED_INLINE void le64_store(__u8 *at, __u64 value)
{
	le32_store(at, (__u32)value);
	le32_store(at + 4, (__u32)(value >> 32));
}

/* Spreads the bits of a word for tables and digests. It is not a cryptographic hash. */
SHARED_INLINE __u64 mix64(__u64 word)
{
	word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9ULL;
	word = (word ^ word >> 27) * 0x94d049bb133111ebULL;
	return word ^ word >> 31;
}
