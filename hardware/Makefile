# Builds the firmware and its simulation from Debian's packages. See README.md.
BUILD ?= build
OUT := $(abspath $(BUILD))

all: $(OUT)/trigger_box.ino.elf $(OUT)/harness

# Debian's Arduino core uses DECIMAL_DIG, which its avr-gcc does not define for C++.
$(OUT)/trigger_box.ino.elf: trigger_box/trigger_box.ino
	mkdir -p $(OUT)/arduino
	arduino-builder -compile -fqbn arduino:avr:uno -build-path $(OUT)/arduino \
		-hardware /usr/share/arduino/hardware -hardware /usr/share/arduino-builder -tools /usr/bin \
		-prefs compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__ $<
	cp $(OUT)/arduino/trigger_box.ino.elf $(OUT)/arduino/trigger_box.ino.hex $(OUT)

$(OUT)/harness: simulation/harness.c
	mkdir -p $(OUT)
	$(CC) -O2 -Wall -Werror -I/usr/include/simavr $< -lsimavr -lelf -o $@

.PHONY: all
