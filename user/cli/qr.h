/* QR codes for a terminal. libqrencode is loaded only when one is drawn, so gateways can lack it.
 */
#pragma once

#include "base/buffer.h"
#include "base/fault.h"

/*
 * Appends lines of block characters. With `in_color` they are black on white, whatever the
 * terminal's own colors. Without, they suit a light background, such as paper.
 */
bool qr_draw(struct buffer *out, struct bytes text, bool in_color, struct fault *fault);
