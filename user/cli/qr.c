#include "cli/qr.h"

#if __has_include(<qrencode.h>)

#include <dlfcn.h>
#include <qrencode.h>

#define LIBRARY "libqrencode.so.4"
/* Themes change the first 16 colors of the palette, but not these. */
#define BLACK_ON_WHITE "\033[38;5;16;48;5;231m"
#define OWN_COLORS "\033[0m"

enum {
	MARGIN_MODULES = 4
};

static bool is_dark(const QRcode *code, int x, int y)
{
	return x >= 0 && y >= 0 && x < code->width && y < code->width &&
	       code->data[y * code->width + x] & 1;
}

/* A character is twice as tall as it is wide, so each holds two modules. */
static void put_modules(struct buffer *out, const QRcode *code, bool in_color)
{
	static const char *const blocks[2][2] = { { " ", "▄" }, { "▀", "█" } };

	for (int y = -MARGIN_MODULES; y < code->width + MARGIN_MODULES; y += 2) {
		put_text(out, in_color ? BLACK_ON_WHITE : "");
		for (int x = -MARGIN_MODULES; x < code->width + MARGIN_MODULES; x++)
			put_text(out, blocks[is_dark(code, x, y)][is_dark(code, x, y + 1)]);
		put_text(out, in_color ? OWN_COLORS "\n" : "\n");
	}
}

bool qr_draw(struct buffer *out, struct bytes text, bool in_color, struct fault *fault)
{
	void *library = dlopen(LIBRARY, RTLD_NOW);
	typeof(QRcode_encodeData) *encode = library ? dlsym(library, "QRcode_encodeData") : NULL;
	typeof(QRcode_free) *release = library ? dlsym(library, "QRcode_free") : NULL;
	QRcode *code;

	if (!encode || !release)
		return fail(fault, LIBRARY " cannot be loaded; Debian has it in libqrencode4");
	code = encode((int)text.size, text.data, 0, QR_ECLEVEL_M);
	if (!code)
		return fail(fault, "the text is too long");
	put_modules(out, code, in_color);
	release(code);
	return true;
}

#else

bool qr_draw(struct buffer *out, struct bytes text, bool in_color, struct fault *fault)
{
	return fail(fault, "this cairn was built without libqrencode's header");
}

#endif
