# Plain `make` builds into build/, needs no root and installs nothing.
# The targets that test, lint, measure or demonstrate first install the packages that they lack.

BUILD ?= build
CFLAGS ?= -O2 -g
CLANG ?= clang
BPFTOOL ?= $(firstword $(shell command -v bpftool) $(wildcard /usr/sbin/bpftool) bpftool)
PYTHON ?= /usr/bin/python3
PREFIX ?= /usr/local
SYSCONFDIR ?= /etc
# RUN= is an emulator, for what was built for another machine.
# WERROR=1 makes warnings errors, as CI does. SANITIZE=1 adds ASan and UBSan.
WERROR ?= $(if $(CI),1)

WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wformat=2 -Wundef -Wvla -Wwrite-strings \
	-Wstrict-prototypes -Wmissing-prototypes -Wimplicit-fallthrough -Wno-unused-parameter \
	-Wno-missing-field-initializers $(if $(WERROR),-Werror)
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
HARDENING := -D_FORTIFY_SOURCE=2 -fstack-protector-strong
# The exact predicates need every product rounded on its own, so no contraction.
LANGUAGE := -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -ffp-contract=off -fno-math-errno -Iinclude -Iuser -Itools \
	-isystem $(BUILD)/generated -isystem /usr/include/gdal
MODE := $(if $(SANITIZE),$(SANITIZERS),$(HARDENING))
LINK = $(CC) $(CFLAGS) $(MODE) $(LDFLAGS) -Wl,--as-needed,-z,relro,-z,now -o $@ $^

# Debian 13 has llhttp as a library; Debian 12 has only its sources, in node-llhttp.
ifeq ($(wildcard /usr/include/llhttp.h),)
LANGUAGE += -isystem /usr/share/include/llhttp
LLHTTP_OBJECTS := $(addprefix $(BUILD)/llhttp/,api.o http.o llhttp.o)
else
LLHTTP_LIBS := -lllhttp
endif
LIBS := -lsodium -lsqlite3 -lzstd -lz -luring -lbpf -lmnl -ljson-c -lutf8proc $(LLHTTP_LIBS) -lm -pthread

objects = $(patsubst %.c,$(BUILD)/%.o,$(1))
LIBRARY_SOURCES := $(filter-out user/commands/main.c,$(wildcard user/*/*.c))
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(filter-out %/$(SKIP).c,$(wildcard tests/unit/test_*.c)))
UNIT_SUPPORT := $(filter-out tests/unit/test_%,$(wildcard tests/unit/*.c))

.PHONY: all install uninstall deb demo test test-epoll package-test fresh-test cross-test \
	qgis-test pygeoapi-test conformance unit last-release lint lint-page layers objects tidy bench soak fuzz fuzzers vm-test \
	vm-shell clean
.SECONDARY:
.DELETE_ON_ERROR:

all: $(BUILD)/cairn $(BUILD)/cairn-import $(BUILD)/cairn-sim

$(BUILD)/prerequisites:
	@mkdir -p $(@D)
	@{ command -v $(CLANG) && command -v $(BPFTOOL) && \
		printf '#include <%s.h>\n' bpf/libbpf liburing sodium sqlite3 json-c/json utf8proc zstd zlib libmnl/libmnl llhttp | \
		$(CC) $(LANGUAGE) $(CPPFLAGS) -E - ; } >/dev/null || \
		{ echo "A tool or a library is missing; 'sudo tools/setup.sh build' installs them." >&2; false; }
	@touch $@

$(BUILD)/%.o: %.c | $(BUILD)/prerequisites
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) $(WARNINGS) $(MODE) $(CPPFLAGS) $(CFLAGS) -MD -MP -c -o $@ $<

BPF_FLAGS := -target bpf -mcpu=v3 -O2 -g -Iinclude -idirafter /usr/include/$(shell gcc -print-multiarch)
$(BUILD)/bpf/beacon.bpf.o: bpf/beacon.bpf.c $(wildcard include/*.h) | $(BUILD)/prerequisites
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) $(filter-out -Wmissing-prototypes,$(WARNINGS)) -c -o $@ $<

# Linking drops the DWARF and keeps the BTF.
$(BUILD)/generated/beacon.skel.h: $(BUILD)/bpf/beacon.bpf.o
	@mkdir -p $(@D)
	$(BPFTOOL) gen object $(@D)/beacon.o $<
	$(BPFTOOL) gen skeleton $(@D)/beacon.o name beacon_bpf >$@

$(BUILD)/user/io/xdp.o: $(BUILD)/generated/beacon.skel.h

# tools/setup.sh fetches MapLibre. Without it the rest is built, and /map says what is missing.
MAPLIBRE ?= build/npm/node_modules/maplibre-gl/dist
$(BUILD)/generated/page_files.h: tools/pack_page.sh $(wildcard user/web user/web/*.* $(MAPLIBRE) $(MAPLIBRE)/*-csp*.js)
	tools/pack_page.sh $(@D) $(MAPLIBRE)

$(BUILD)/user/routes/web.o $(BUILD)/tidy/user/routes/web.c.ok: $(BUILD)/generated/page_files.h
$(BUILD)/user/routes/web.o: override CFLAGS += -fno-lto -Wa,-I$(BUILD)/generated
$(BUILD)/user/routes/style.o: override CFLAGS += -fno-lto -Wa,-Iuser/web/styles
$(BUILD)/user/routes/style.o: $(wildcard user/web/styles/*)

$(BUILD)/llhttp/%.o: /usr/share/llhttp/%.c
	@mkdir -p $(@D)
	$(CC) $(LANGUAGE) $(MODE) $(CFLAGS) -c -o $@ $<

$(BUILD)/libcairn.a: $(call objects,$(LIBRARY_SOURCES)) $(LLHTTP_OBJECTS)
	rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/cairn: $(BUILD)/user/commands/main.o $(BUILD)/libcairn.a
	$(LINK) $(LIBS)

# The importer is a program of its own so that only it links GDAL.
IMPORT_SOURCES := $(wildcard tools/values/*.c tools/coordinates/*.c tools/import/*.c)
$(BUILD)/cairn-import: $(call objects,$(IMPORT_SOURCES)) $(BUILD)/libcairn.a
	$(LINK) -lgdal -lexpat $(LIBS)

# The simulated world is a library, since unit tests and fuzzers use it too.
$(BUILD)/libsim.a: $(call objects,$(wildcard tools/sim/*.c))
	rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/cairn-sim: $(call objects,$(wildcard tools/scenarios/*.c)) $(BUILD)/libsim.a $(BUILD)/libcairn.a
	$(LINK) $(LIBS) $(foreach name,hash_object choice_step field_edit_sign field_edit_is_sound settlement_put,-Wl,--wrap=$(name)) \
		$(foreach name,worker_new worker_submit worker_free database_clock_us,-Wl,--wrap=$(name)) \
		$(foreach name,seed_keypair detached verify_detached,-Wl,--wrap=crypto_sign_$(name)) \
		$(foreach name,seed_keypair client_session_keys server_session_keys,-Wl,--wrap=crypto_kx_$(name))

$(BUILD)/tests/unit/test_%: $(BUILD)/tests/unit/test_%.o $(call objects,$(UNIT_SUPPORT)) \
		$(BUILD)/libsim.a $(BUILD)/libcairn.a
	$(LINK) -lcmocka $(LIBS)

unit: $(UNIT_TESTS:=.passed)
%.passed: %
	@$(RUN) $< >$<.log 2>&1 || { cat $<.log; false; }
	@echo "$(<F): $$(grep PASSED $<.log)"

install: all
install uninstall:
	@BUILD='$(BUILD)' DESTDIR='$(DESTDIR)' PREFIX='$(PREFIX)' SYSCONFDIR='$(SYSCONFDIR)' RUN='$(RUN)' \
		tools/package/install.sh $@

# The packages must be there before the rest is even read, so these run make again.
# Under sudo, what is built goes back to its user, so that a plain make still works afterwards.
AGAIN = $(if $(SUDO_UID),trap 'chown -hR $(SUDO_UID):$(SUDO_GID) $(BUILD)' EXIT;) \
	$(MAKE) --no-print-directory --silent -j$(shell nproc)
export CAIRN_BUILD = $(BUILD)
export PYTHONDONTWRITEBYTECODE = 1
export PATH := $(PATH):/usr/sbin:/sbin

demo:
	@tools/setup.sh demo
	@echo Building; $(AGAIN) all
	@tools/demo.sh

deb:
	@tools/setup.sh deb
	@rm -rf $(BUILD)/deb $(BUILD)/*.deb
	@echo Building; $(AGAIN) install DESTDIR=$(BUILD)/deb/cairn PREFIX=/usr SYSCONFDIR=/etc && \
		tools/package/deb.sh $(BUILD)/deb

# For the tests that mix it with today's build.
last-release:
	@PYTHONPATH=tools $(PYTHON) -m lab.release

# The end-to-end tests run the sanitized programs too. TESTS= passes arguments to pytest.
test-epoll: export CAIRN_TEST_IO = epoll
test test-epoll:
	@tools/setup.sh test
	@echo Building; $(AGAIN) BUILD=$(BUILD)/sanitize SANITIZE=1 all unit last-release
	CAIRN_BUILD=$(BUILD)/sanitize $(PYTHON) -m pytest -q -n 3 --dist loadfile $(TESTS)

package-test: deb
	@tools/setup.sh package
	$(PYTHON) -m pytest -q -n 2 --dist loadfile tests/package -k 'not qgis' $(TESTS)

fresh-test:
	@tools/setup.sh fresh
	@tests/fresh.sh

# Each is a Debian architecture, its compiler's target and its emulator.
CROSS := arm64:aarch64-linux-gnu:aarch64 armhf:arm-linux-gnueabihf:arm s390x:s390x-linux-gnu:s390x
cross = $(word $(1),$(subst :, ,$(filter $*:%,$(CROSS))))
cross-arm64 cross-armhf cross-s390x: cross-%:
	@tools/setup.sh cross
	@test -e $(BUILD)/$*/root/ready || tools/sysroot.sh $* $(BUILD)/$*/root
	@echo Building for $*; $(AGAIN) BUILD=$(BUILD)/$* $(BUILD)/$*/cairn unit SKIP=test_datapath \
		CC='$(CLANG) --target=$(call cross,2) --sysroot=$(BUILD)/$*/root' \
		RUN='qemu-$(call cross,3) -L $(BUILD)/$*/root'

cross-test: cross-arm64 cross-armhf cross-s390x
	@$(AGAIN) all
	$(PYTHON) -m pytest -q tests/cross

# Debian's QGIS is too old to edit. CAIRN_QGIS= is a conda environment that has 3.44 or later.
qgis-test: export CAIRN_QGIS ?= build/qgis
qgis-test: deb
	@tools/setup.sh qgis package
	$(PYTHON) -m pytest -q tests/qgis tests/package -k qgis

pygeoapi-test: export CAIRN_PYGEOAPI ?= build/venv
pygeoapi-test:
	@tools/setup.sh test pygeoapi
	@echo Building; $(AGAIN) all
	$(PYTHON) -m pytest -q tests/e2e/test_following.py -k pygeoapi

# The OGC's own suite. CAIRN_ETS_JAR= is a copy of its all-in-one jar, if Maven is not to fetch it.
conformance:
	@tools/setup.sh conformance
	@echo Building; $(AGAIN) all
	@$(PYTHON) tools/conformance.py

BENCH_PROGRAMS := $(patsubst %.c,$(BUILD)/%,$(wildcard tools/bench/*.c))
$(BENCH_PROGRAMS): %: %.o $(BUILD)/libcairn.a
	$(LINK) $(LIBS)

# BENCH= names some of the benchmarks.
bench:
	@tools/setup.sh bench
	@echo Building; $(AGAIN) all $(BENCH_PROGRAMS)
	@PYTHONPATH=tools $(PYTHON) -m bench $(BENCH)

SOAK_SECONDS ?= 600
soak:
	@tools/setup.sh demo
	@echo Building; $(AGAIN) all
	@PYTHONPATH=tools $(PYTHON) -m bench.soak $(SOAK_SECONDS)

FUZZ_SECONDS ?= 10
FUZZERS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/*.c))

$(FUZZERS): %: %.o $(BUILD)/libsim.a $(BUILD)/libcairn.a
	$(LINK) -fsanitize=fuzzer $(BUILD)/libcairn.a $(LIBS)

$(BUILD)/tests/fuzz/pmtiles: $(call objects,tools/import/pmtiles.c tools/import/archive.c)
$(BUILD)/tests/fuzz/readers: $(call objects,$(filter-out %/main.c,$(IMPORT_SOURCES)))
$(BUILD)/tests/fuzz/readers: LIBS += -lgdal -lexpat

# Each keeps its corpus beside it, and a failing input as NAME-crash-HASH.
fuzzers: $(FUZZERS:=.run)
# A run of this one is a whole simulation, so it would take hours to grow to inputs of several frames.
$(BUILD)/tests/fuzz/frame.run: FUZZ_FLAGS := -len_control=0 -max_len=1024
$(BUILD)/tests/fuzz/ledger.run $(BUILD)/tests/fuzz/deliver.run: FUZZ_FLAGS := -len_control=0 -max_len=256
$(BUILD)/tests/fuzz/readers.run: FUZZ_FLAGS := -len_control=0 -max_len=512
%.run: %
	@mkdir -p $<.corpus
	@$< $<.corpus -dict=tests/fuzz/words.dict -max_total_time=$(FUZZ_SECONDS) -timeout=20 \
		$(FUZZ_FLAGS) $(if $(CI),-seed=1) -artifact_prefix=$<- >$<.log 2>&1 || { tail -n 60 $<.log; false; }
	@echo "$(<F): $$(tail -n 1 $<.log)"

fuzz:
	@tools/setup.sh fuzz
	@echo Building; $(AGAIN) BUILD=$(BUILD)/fuzz SANITIZE=1 CC=$(CLANG) \
		CFLAGS='-O1 -g -fsanitize=fuzzer-no-link' fuzzers

# KERNEL= is a Debian series such as 6.12, a release, or the file of an image.
vm-test vm-shell: vm-%:
	@tools/setup.sh vm
	@echo Building; $(AGAIN) all $(BUILD)/tests/unit/test_datapath
	@vm/run.sh $*

C_SOURCES := $(wildcard user/*/*.c tools/*/*.c tests/*/*.c)
C_HEADERS := $(wildcard include/*.h user/*/*.h tools/*/*.h tests/*/*.h)

# With its default of 225,000 steps for a function, the analyzer alone takes CI ten minutes.
ANALYZER := -Xclang -analyzer-config -Xclang max-nodes=20000
$(BUILD)/tidy/%.c.ok: %.c $(C_HEADERS) .clang-tidy $(BUILD)/generated/beacon.skel.h
	@mkdir -p $(@D)
	clang-tidy --quiet $< -- $(ANALYZER) $(if $(filter bpf/%,$<),$(BPF_FLAGS),$(LANGUAGE)) >$@ 2>&1 || { cat $@; false; }

tidy: $(patsubst %,$(BUILD)/tidy/%.ok,$(C_SOURCES) $(wildcard bpf/*.c))

objects: $(call objects,$(wildcard user/*/*.c tools/*/*.c))

layers:
	@tools/setup.sh layers
	@echo Building; $(AGAIN) objects
	$(PYTHON) tools/layers.py $(BUILD)

lint: layers
	@tools/setup.sh lint
	clang-format --dry-run --Werror $(wildcard bpf/*.c) $$(find include user tools tests -name '*.[ch]')
	@echo clang-tidy; $(AGAIN) --keep-going tidy
	build/venv/bin/ruff check --quiet
	build/venv/bin/ruff format --check --quiet
	build/venv/bin/mypy
	@$(MAKE) --no-print-directory lint-page
	shellcheck .ci/run $(wildcard tools/*.sh tools/package/*sh tests/*.sh tests/package/*.sh vm/*.sh)

# Node looks for packages above a source file, so the page is checked in a copy beside them.
lint-page:
	@rm -rf build/npm/page && cp -r user/web build/npm/page
	cd build/npm/page && ../node_modules/.bin/tsc && ../node_modules/.bin/eslint .

clean:
	rm -rf $(BUILD)

-include $(shell find $(BUILD)/user $(BUILD)/tools $(BUILD)/tests -name '*.d' 2>/dev/null)
