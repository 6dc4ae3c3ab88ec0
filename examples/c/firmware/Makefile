# make               the gauge as two libraries and an FMU, in build/
# make SANITIZE=1    the libraries with AddressSanitizer and UBSan (GCC on Linux)
# make COVERAGE=1    the libraries with gcov's counters; after a run, `make coverage` prints them
PYTHON ?= python3
CFLAGS ?= -O2 -g -Wall -Wextra
FLAGS := -std=c99 -fPIC $(CFLAGS)
ifdef SANITIZE
CHECKS += -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
endif
ifdef COVERAGE
CHECKS += -O0 --coverage
endif

ifeq ($(OS),Windows_NT)
LIBRARY := dll
FMU_BINARY := win64/gauge.dll
else
LIBRARY := so
FMU_BINARY := linux64/gauge.so
endif

.PHONY: all coverage clean FORCE
.SECONDARY:

all: build/gauge-signals.$(LIBRARY) build/gauge-frames.$(LIBRARY) build/gauge.fmu

build/gauge-%.$(LIBRARY): build/gauge.o build/port_power.o build/port_%.o
	$(CC) $(FLAGS) $(CHECKS) -shared -o $@ $^ -lm

build/%.o: %.c $(wildcard *.h) build/flags
	@rm -f build/$*.gcda
	$(CC) $(FLAGS) $(CHECKS) -c -o $@ $<

build/gauge.fmu: gauge.c port_fmu.c modelDescription.xml $(wildcard *.h)
	@mkdir -p $(dir build/fmu/binaries/$(FMU_BINARY))
	$(CC) $(FLAGS) -shared -o build/fmu/binaries/$(FMU_BINARY) gauge.c port_fmu.c -lm
	$(PYTHON) -m zipfile -c $@ modelDescription.xml build/fmu/binaries

# It changes only when the flags do, and then everything is built anew.
build/flags: FORCE
	@mkdir -p build
	@echo '$(CC) $(FLAGS) $(CHECKS)' | cmp -s - $@ || echo '$(CC) $(FLAGS) $(CHECKS)' > $@

coverage:
	gcov --object-directory build gauge.c

clean:
	rm -rf build *.gcov
