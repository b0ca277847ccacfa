/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
#pragma once

#define CAIRN_VERSION "0.1.0"
