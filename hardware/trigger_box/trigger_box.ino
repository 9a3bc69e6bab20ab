// Trigger box for the Arduino Uno: a byte in, a timed 8-bit TTL pulse out. See ../README.md.

#include <avr/sleep.h>

const unsigned long BAUD = 115200;
const unsigned long PULSE_US = 10000;
const unsigned long MIN_INTERVAL_US = 200000;

const uint8_t PROTOCOL_VERSION = 1;
const uint8_t PING = 0;
const uint8_t REPLY_VERSION = 'V';
const uint8_t REPLY_PULSED = 'P';
const uint8_t REPLY_REFUSED = 'R';

// Bits 0-5 are pins 2-7 and bits 6-7 are pins 8-9. Pins 0 and 1 carry the serial line.
const uint8_t PORTD_LINES = 0b11111100;
const uint8_t PORTB_LINES = 0b00000011;

// A state, not a comparison with the last pulse's time: micros() wraps every 72 minutes.
enum State { READY, PULSING, RESTING };
State state = READY;
unsigned long pulseStartUs = 0;

void setLines(uint8_t code) {
  // Both ports are written back to back, so an amplifier does not sample half a code.
  const uint8_t d = (PORTD & ~PORTD_LINES) | (code << 2);
  const uint8_t b = (PORTB & ~PORTB_LINES) | (code >> 6);
  noInterrupts();
  PORTD = d;
  PORTB = b;
  interrupts();
}

void reply(uint8_t kind, uint8_t value) {
  // Waiting for room would stretch the pulse.
  if (Serial.availableForWrite() >= 2) {
    Serial.write(kind);
    Serial.write(value);
  }
}

void advance() {
  const unsigned long elapsedUs = micros() - pulseStartUs;
  if (state == PULSING && elapsedUs >= PULSE_US) {
    setLines(0);
    state = RESTING;
  } else if (state == RESTING && elapsedUs >= MIN_INTERVAL_US) {
    state = READY;
  }
}

void handle(uint8_t code) {
  if (code == PING) {
    reply(REPLY_VERSION, PROTOCOL_VERSION);
  } else if (state != READY) {
    reply(REPLY_REFUSED, code);
  } else {
    setLines(code);
    pulseStartUs = micros();
    state = PULSING;
    reply(REPLY_PULSED, code);
  }
}

// Until a byte comes, or the millisecond timer ticks.
void idle() {
  noInterrupts();
  if (!Serial.available()) {
    sleep_enable();
    interrupts();  // takes effect after the next instruction, so no byte slips in between
    sleep_cpu();
    sleep_disable();
  }
  interrupts();
}

void setup() {
  set_sleep_mode(SLEEP_MODE_IDLE);
  setLines(0);
  DDRD |= PORTD_LINES;
  DDRB |= PORTB_LINES;
  Serial.begin(BAUD);
}

void loop() {
  advance();
  if (Serial.available()) {
    handle(Serial.read());
  } else if (state != PULSING) {
    idle();
  }
}
