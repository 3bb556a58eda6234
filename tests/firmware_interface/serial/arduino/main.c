/* Runs a sketch for one simulated second, in which micros() wraps. Its port is stdin and stdout.
 * A0 reads the time in steps of 2 ms, and A1 reads 1023 less that. */
#include <stdio.h>

#include "Arduino.h"

static uint32_t elapsed_us;
static bool has_stalled;

uint32_t micros(void) { return 0xFFFC0000u + elapsed_us; }

int analogRead(uint8_t pin) {
    int step = (int)(elapsed_us / 2000);
    elapsed_us += 112;
    return pin == A0 ? step : 1023 - step;
}

static void begin(unsigned long baud) { (void)baud; }

static int available(void) { return ungetc(getchar(), stdin) != EOF; }

/* Blocks once for 21 ms, as a full transmit buffer does. */
static size_t send(const uint8_t *bytes, size_t count) {
    if (elapsed_us > 500000 && !has_stalled) {
        has_stalled = true;
        elapsed_us += 21000;
    }
    return fwrite(bytes, 1, count, stdout);
}

SerialPort Serial = {begin, available, getchar, send};

int main(void) {
    for (setup(); elapsed_us < 1000000; elapsed_us += 12) {
        loop();
    }
    return 0;
}
