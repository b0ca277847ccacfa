#include "coordinates/names.h"

#include <strings.h>

/* How well a name fits, from not at all. */
enum fit {
	FIT_NONE,
	FIT_GUESS,  /* Breite, UTM_E */
	FIT_PART,   /* start_lon */
	FIT_LETTER, /* x */
	FIT_WHOLE,  /* Longitude (deg) */
	FIT_FLAG,
};

enum {
	MAX_CANDIDATES = 32
};

static const struct axis_words {
	const char *words, *letters;
	const char *stems;   /* found inside words too, longest first */
	const char *guesses; /* whole words that often mean something else */
	const char *positive, *negative;
} axes[AXES] = {
	{ " lon long lng longitude longitud longitudine decimallongitude ", " x easting xcoord ",
	  " longitude langengrad laengengrad lengtegraad lange laenge долгота довгота 经度 經度 "
	  "経度 "
	  "경도 الطول boylam bujur ugosc μήκος देशांतर ลองจิจูด easting long lon lng ",
	  " x e east este est leste ", " e east este est leste ost oost в ",
	  " w west ouest oeste ovest з западная " },
	{ " lat latitude latitud latitudine decimallatitude ", " y northing ycoord ",
	  " latitude lattitude breitengrad breedtegraad breite широта 纬度 緯度 위도 العرض enlem "
	  "lintang szerokosc πλάτος अक्षांश ละติจูด northing lat ",
	  " y n north norte nord ", " n north norte nord ", " s south sud sur sul ю южная ls " },
};

#define SIDE_WORDS " hem hemi hemis hemisphere hemisferio dir direction ref ns ew indicator "
#define PLAIN_WORDS " deg degree degrees dd dec decimal wgs coord point gps geo "

static bool has_latin_word(const struct words *words)
{
	return strpbrk(words->text, "abcdefghijklmnopqrstuvwxyz");
}

bool name_has_axis(const struct words *name, enum axis axis)
{
	return words_count(name, axes[axis].words);
}

enum axis name_first_axis(const struct words *name)
{
	const char *lat = strstr(name->text, "lat"), *lon = strstr(name->text, "lon");

	if (!lon)
		lon = strstr(name->text, "lng");
	if (lat && lon && !strstr(name->text, "lation"))
		return lat < lon ? AXIS_LAT : AXIS_LON;
	if (strstr(name->text, " x y ") || strstr(name->text, " xy "))
		return AXIS_LON;
	return strstr(name->text, " y x ") || strstr(name->text, " yx ") ? AXIS_LAT : AXES;
}

bool name_is_of_place(const struct words *name)
{
	return name_first_axis(name) != AXES || strstr(name->text, " coord") ||
	       strstr(name->text, " koordinat") ||
	       words_count(name, " location geolocation gps geo geopoint geotrace geoshape point "
	                         "position mgrs usng utm grid ubicacion localisation localizacao "
	                         "posicion standort координаты координати 坐标 الإحداثيات ");
}

char name_side(const struct words *name, enum axis axis)
{
	bool positive = words_count(name, axes[axis].positive),
	     negative = words_count(name, axes[axis].negative);

	/* In "d m s" the s is for seconds, and "west is negative" describes the usual signs. */
	if (words_count(name, " m negative neg minus signed negativo negatif "))
		return 0;
	if (axis == AXIS_LON && !positive && !negative && words_count(name, " o "))
		return strstr(name->text, "longitud") ? 'W' : 'O';
	if (positive == negative)
		return 0;
	return (axis == AXIS_LAT ? "NS" : "EW")[negative];
}

bool name_is_of_sides(const struct words *name, enum axis axis)
{
	struct words rest = words_without(name, SIDE_WORDS "n s e w or north south east west utm ");

	if (words_count(name, axis == AXIS_LAT ? " ew e w east west " : " ns n s north south "))
		return false;
	if (words_are_none(&rest))
		return strlen(name->text) > 3 && !words_only(name, " dir direction ref ");
	return (strcmp(rest.text, name->text) != 0 || strstr(rest.text, "ref ")) &&
	       strstr(rest.text, axis == AXIS_LAT ? "lat" : "lon");
}

static bool is_named(struct bytes name, const char *flag)
{
	struct bytes wanted = bytes_of(flag);

	skip_blanks(&name);
	skip_blanks(&wanted);
	while (wanted.size && wanted.data[wanted.size - 1] == ' ')
		wanted.size--;
	if (name.size < wanted.size ||
	    strncasecmp((const char *)name.data, (const char *)wanted.data, wanted.size) != 0)
		return false;
	name = BYTES(name.data + wanted.size, name.size - wanted.size);
	skip_blanks(&name);
	return !name.size;
}

static bool cut_stem(struct words *name, const char *stems)
{
	for (struct bytes stem = words_next(&stems); stem.size; stem = words_next(&stems)) {
		char *found = memmem(name->text, strlen(name->text), stem.data, stem.size);

		if (found) {
			memmove(found, found + stem.size, strlen(found + stem.size) + 1);
			return true;
		}
	}
	return false;
}

struct candidate {
	int column;
	enum fit fit;
	struct words rest; /* the name without its axis: the same for both columns of a pair */
};

static enum fit fit_of(struct bytes text, enum axis axis, struct words *rest)
{
	const struct axis_words *own = &axes[axis];
	struct words name = words_of(text), other;
	unsigned count = words_count(&name, own->words);

	/* "Lat/long" holds both. */
	if (count && count <= words_count(&name, axes[!axis].words))
		return FIT_NONE;
	*rest = words_without(&name, own->words);
	*rest = words_without(rest, own->letters);
	other = words_without(rest, PLAIN_WORDS);
	*rest = words_without(rest, axes[!axis].words);
	if (count)
		return has_latin_word(&other) ? FIT_PART : FIT_WHOLE;
	if (words_count(&name, own->letters) && !has_latin_word(&other))
		return FIT_LETTER;
	*rest = name;
	if (cut_stem(rest, own->stems))
		return FIT_GUESS;
	*rest = words_without(&name, own->guesses);
	other = words_without(rest, PLAIN_WORDS "utm m zone zona s n coordenada coordinate "
	                                        "coordonnee koordinate ");
	return strcmp(rest->text, name.text) != 0 && words_are_none(&other) ? FIT_GUESS : FIT_NONE;
}

struct candidates {
	struct candidate at[MAX_CANDIDATES];
	size_t count;
	enum fit best;
};

/* Lists the columns that fit best. */
static void find_candidates(const struct bytes *names, size_t count, enum axis axis,
                            const char *flag, struct candidates *found)
{
	found->count = 0;
	found->best = FIT_NONE;
	for (size_t i = 0; i < count; i++) {
		struct candidate here = { (int)i, FIT_NONE, { " " } };

		if (!flag)
			here.fit = fit_of(names[i], axis, &here.rest);
		else if (is_named(names[i], flag))
			here.fit = FIT_FLAG;
		if (here.fit > found->best) {
			found->best = here.fit;
			found->count = 0;
		}
		if (here.fit && here.fit == found->best && found->count < MAX_CANDIDATES)
			found->at[found->count++] = here;
	}
}

static bool are_partners(const struct candidate *lon, const struct candidate *lat)
{
	static const char sides[] = " n s e w o north south east west sur oeste sud ouest ";
	struct words a = words_without(&lon->rest, sides), b = words_without(&lat->rest, sides);

	return lon->column != lat->column && !strcmp(a.text, b.text) && !strstr(a.text, "ref ") &&
	       !words_count(&a, SIDE_WORDS "min minutes sec seconds ");
}

/* Returns how many pairs there are whose names differ only in the axis, and sets the first. */
static unsigned match_pairs(const struct candidates *lons, const struct candidates *lats,
                            struct geometry_columns *columns)
{
	unsigned pairs = 0;

	for (size_t i = 0; i < lons->count; i++)
		for (size_t j = 0; j < lats->count; j++) {
			if (!are_partners(&lons->at[i], &lats->at[j]))
				continue;
			if (!pairs++) {
				columns->lon = lons->at[i].column;
				columns->lat = lats->at[j].column;
				columns->rival = NO_COLUMN;
			} else if (columns->rival == NO_COLUMN) {
				columns->rival = columns->lon == lons->at[i].column
				                         ? lats->at[j].column
				                         : lons->at[i].column;
			}
		}
	return pairs;
}

static int whole_column(const char *flag, const struct bytes *names, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		struct words name = words_of(names[i]);

		name = words_without(&name, " the ");
		if (flag ? is_named(names[i], flag) : words_only(&name, " wkt geom geometry "))
			return (int)i;
	}
	return NO_COLUMN;
}

struct geometry_columns names_geometry(const struct coordinate_flags *flags,
                                       const struct bytes *names, size_t count)
{
	const struct geometry_columns none = { NO_COLUMN, NO_COLUMN, NO_COLUMN,
		                               NO_COLUMN, false,     false };
	struct geometry_columns columns = none;
	struct candidates lons, lats;
	unsigned pairs;

	if (!flags->lon)
		columns.whole = whole_column(flags->coordinates, names, count);
	if (columns.whole != NO_COLUMN || flags->coordinates)
		return columns;
	find_candidates(names, count, AXIS_LON, flags->lon, &lons);
	find_candidates(names, count, AXIS_LAT, flags->lat, &lats);
	columns.lon = lons.count ? lons.at[0].column : NO_COLUMN;
	columns.lat = lats.count ? lats.at[0].column : NO_COLUMN;
	if (columns.lon == columns.lat) {
		int both = flags->lon ? columns.lon : NO_COLUMN;

		columns = none;
		columns.whole = both;
		return columns;
	}
	if (lons.count > 1 || lats.count > 1)
		columns.rival = lons.count > 1 ? lons.at[1].column : lats.at[1].column;
	pairs = match_pairs(&lons, &lats, &columns);
	if (MIN(lons.best, lats.best) > FIT_GUESS)
		return columns;
	if (pairs == 1) {
		struct words name = words_of(names[columns.lat]);

		columns.is_guess = true;
		columns.is_vague =
			words_only(&name, " breite szerokosc العرض πλάτος n north m cm ");
		return columns;
	}
	/* Half a pair with a weak name, such as name_long or a lone x, is something else. */
	if (MAX(lons.best, lats.best) < FIT_WHOLE)
		return none;
	*(lons.best < lats.best ? &columns.lon : &columns.lat) = NO_COLUMN;
	return columns;
}

bool names_tagged_geometry(const struct bytes *tags, size_t count, struct geometry_columns *found)
{
	struct geometry_columns columns = {
		NO_COLUMN, NO_COLUMN, NO_COLUMN, NO_COLUMN, false, false
	};

	for (size_t i = 0; i < count; i++) {
		struct words tag = words_of(tags[i]);
		bool is_lon = name_has_axis(&tag, AXIS_LON), is_lat = name_has_axis(&tag, AXIS_LAT);
		int *column = is_lon ? &columns.lon : &columns.lat;

		if (strncmp(tag.text, " geo ", strlen(" geo ")) != 0 || is_lon == is_lat)
			continue;
		if (*column == NO_COLUMN)
			*column = (int)i;
		else
			columns.rival = (int)i;
	}
	if (columns.lon == NO_COLUMN || columns.lat == NO_COLUMN)
		return false;
	*found = columns;
	return true;
}
