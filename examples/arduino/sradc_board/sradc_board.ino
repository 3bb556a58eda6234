// Sends A0 and A1 to sradc in the framed protocol. ../bench.toml is its bench file.
// Copy sradc.c and sradc.h from firmware_interface/c into this folder, then upload.
//
// It has run only on a computer, against a stand-in for the Arduino API; never on a board.
// analogRead takes the inputs in turn, about 0.1 ms apart on an Uno, so keep the signal slow.
#include <Arduino.h>

#include "sradc.h"

#define LINE_BAUD 115200
#define PERIOD_US 2000UL                 // 500 samples a second
#define MAX_LATE_US (PERIOD_US / 10)     // a sample that would be later is left out, and counted
#define ADC_COUNT 2
#define CODE_BITS 10
#define VOLTS_PER_CODE (5.0f / 1024.0f)  // 3.3f on a 3.3 V board
#define FRAME_SAMPLES 8                  // a frame then fits an Uno's 64-byte transmit buffer
#define IDENTITY "Arduino"

static const uint8_t pins[ADC_COUNT] = {A0, A1};
static const float volts_per_code[ADC_COUNT] = {VOLTS_PER_CODE, VOLTS_PER_CODE};
static sradc_board board = {
    IDENTITY, ADC_COUNT, CODE_BITS, 0, 1e6f / PERIOD_US, volts_per_code, NULL, 0};
static sradc_receiver receiver;

static bool sending;
static uint32_t due_us;  // when to take the next sample
static uint32_t first;   // the number of the first sample in codes
static uint16_t codes[FRAME_SAMPLES * ADC_COUNT];
static uint8_t held;     // samples in codes

static void send_hello(void) {
    uint8_t frame[SRADC_HELLO_SIZE(ADC_COUNT, sizeof IDENTITY)];
    Serial.write(frame, sradc_encode_hello(frame, sizeof frame, &board));
}

static void send_samples(void) {
    uint8_t frame[SRADC_DATA_SIZE(FRAME_SAMPLES, ADC_COUNT, sizeof codes[0])];
    if (sending && held > 0) {
        Serial.write(frame, sradc_encode_data(frame, sizeof frame, &board, first, codes, held));
    }
    first += held;
    held = 0;
}

static void obey(sradc_command command) {
    if (command == SRADC_START) {
        // The run must differ from boot to boot, as the time of the first start does.
        if (board.run == 0) {
            board.run = (uint16_t)(micros() | 1);
        }
        send_hello();
    }
    if (command != SRADC_NOTHING) {
        sending = command == SRADC_START;
    }
}

static void take_sample(void) {
    for (uint8_t adc = 0; adc < ADC_COUNT; adc++) {
        codes[held * ADC_COUNT + adc] = (uint16_t)analogRead(pins[adc]);
    }
    due_us += PERIOD_US;
    if (++held == FRAME_SAMPLES) {
        send_samples();
    }
}

// The counter passes over them, so sradc reports a gap of the right length.
static void skip_samples(uint32_t count) {
    send_samples();
    first += count;
    due_us += count * PERIOD_US;
}

void setup(void) {
    Serial.begin(LINE_BAUD);
    due_us = micros();
}

void loop(void) {
    if (Serial.available() > 0) {
        obey(sradc_receive(&receiver, (uint8_t)Serial.read()));
    }
    int32_t late_us = (int32_t)(micros() - due_us);  // right also when micros() wraps
    if (late_us > (int32_t)MAX_LATE_US) {
        skip_samples((uint32_t)late_us / PERIOD_US + 1);
    } else if (late_us >= 0) {
        take_sample();
    }
}
