/* Runs the firmware on a simulated ATmega328P and prints what happens, one line each:
 *
 *     in|out|lines  VALUE  SIMULATED_MICROSECONDS  HOST_MONOTONIC_SECONDS
 *
 *   harness FIRMWARE.elf END_US [AT_US:BYTE]...   feeds these bytes, in simulated time
 *   harness FIRMWARE.elf                          is a box on a pseudo-terminal, whose path it prints
 *                                                 first; it runs until its standard input closes
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include <avr_extint.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

enum { CYCLES_PER_US = 16, BOOT_US = 2000, ANSWER_US = 300, POLL_MS = 2 };

static avr_t *avr;
static int terminal = -1;
static int lines;

static double simulated_us(void) { return (double)avr->cycle / CYCLES_PER_US; }

static double host_s(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec / 1e9;
}

static void report(const char *what, int value) {
  printf("%s %d %.3f %.6f\n", what, value, simulated_us(), host_s());
}

/* Only a pin that is an output counts: a pull-up would not drive an amplifier's input. */
static int driven(char port) {
  avr_ioport_state_t state;
  avr_ioctl(avr, AVR_IOCTL_IOPORT_GETSTATE(port), &state);
  return state.port & state.ddr;
}

static int pins_changed;

static void on_pins(avr_irq_t *irq, uint32_t value, void *unused) { pins_changed = 1; }

static void on_reply(avr_irq_t *irq, uint32_t value, void *unused) {
  unsigned char byte = value;
  report("out", byte);
  if (terminal >= 0 && write(terminal, &byte, 1) < 0) perror("write");
}

static void skip_sleep(avr_t *sleeper, avr_cycle_count_t cycles) {}

static avr_cycle_count_t wake(avr_t *sleeper, avr_cycle_count_t when, void *unused) { return when + 1; }

static void run_until(double us) {
  if (us <= simulated_us()) return;
  /* A sleeping chip jumps to its next timer, which without this one could lie past `us`. */
  avr_cycle_timer_register(avr, us * CYCLES_PER_US - avr->cycle, wake, NULL);
  while (avr->cycle < us * CYCLES_PER_US) {
    int state = avr_run(avr);
    if (state == cpu_Done || state == cpu_Crashed) exit(1);
    if (!pins_changed) continue;
    pins_changed = 0;
    int now = driven('D') >> 2 | (driven('B') & 3) << 6;
    if (now != lines) report("lines", lines = now);
  }
}

static void feed(int byte) {
  report("in", byte);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), byte);
}

static void load(const char *path) {
  static elf_firmware_t firmware;
  uint32_t no_console_or_sleep = 0;
  if (elf_read_firmware(path, &firmware)) exit(1);
  firmware.frequency = CYCLES_PER_US * 1000000;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->sleep = skip_sleep;
  /* Pins 2 and 3 can raise interrupts. We use none, but simavr would check them every cycle. */
  for (int line = 0; line < 2; line++) avr_extint_set_strict_lvl_trig(avr, line, 0);
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console_or_sleep);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_reply, NULL);
  for (const char *port = "BD"; *port; port++)
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(*port), IOPORT_IRQ_REG_PORT), on_pins, NULL);
}

static void open_terminal(void) {
  struct termios raw;
  terminal = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
  if (terminal < 0 || grantpt(terminal) || unlockpt(terminal)) exit(1);
  int keeps_it_open = open(ptsname(terminal), O_RDWR | O_NOCTTY);
  tcgetattr(keeps_it_open, &raw);
  cfmakeraw(&raw);
  tcsetattr(keeps_it_open, TCSANOW, &raw);
  printf("port %s\n", ptsname(terminal));
}

/* Simulated time follows the host's, in steps so short that catching up does not delay a byte.
 * A byte is answered at once, a moment ahead of the host. */
static void serve(void) {
  struct pollfd watched[] = {{terminal, POLLIN}, {STDIN_FILENO, POLLIN}};
  double started_s = host_s();
  while (poll(watched, 2, POLL_MS) < 0 || !watched[1].revents) {
    unsigned char byte;
    run_until(BOOT_US + (host_s() - started_s) * 1e6);
    if (read(terminal, &byte, 1) != 1) continue;
    feed(byte);
    run_until(simulated_us() + ANSWER_US);
  }
}

int main(int count, char **arguments) {
  if (count < 2) return fputs("Usage: harness FIRMWARE.elf [END_US [AT_US:BYTE]...]\n", stderr), 2;
  setvbuf(stdout, NULL, _IOLBF, 0);
  if (count == 2) open_terminal();
  load(arguments[1]);
  run_until(BOOT_US);
  if (count == 2) return serve(), 0;
  for (int index = 3; index < count; index++) {
    double at_us;
    int byte;
    if (sscanf(arguments[index], "%lf:%d", &at_us, &byte) != 2) return 2;
    run_until(at_us);
    feed(byte);
  }
  run_until(atof(arguments[2]));
  return 0;
}
