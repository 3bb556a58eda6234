/* The part of the Arduino API that the example uses, for C and C++. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { A0 = 14, A1 = 15 };

typedef struct {
    void (*begin)(unsigned long baud);
    int (*available)(void);
    int (*read)(void);
    size_t (*write)(const uint8_t *bytes, size_t count);
} SerialPort;

extern SerialPort Serial;
uint32_t micros(void);
int analogRead(uint8_t pin);
void setup(void);
void loop(void);
