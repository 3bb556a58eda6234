/* The board's side of the sradc serial protocol, version 1. C99; no allocation. MIT licence. */
#ifndef SRADC_H
#define SRADC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The most bytes in a frame before its CRC and COBS. */
#define SRADC_MAX_BODY 8192u

/* Buffer sizes that always suffice. code_bytes is 1 up to 8 bits, 2 up to 16, and else 4. */
#define SRADC_FRAME_SIZE(body) ((body) + 4u + ((body) + 4u) / 254u + 2u)
#define SRADC_DATA_SIZE(samples, adcs, code_bytes) \
    SRADC_FRAME_SIZE(8u + (samples) * (adcs) * (code_bytes))
#define SRADC_HELLO_SIZE(adcs, identity_bytes) \
    (1u + SRADC_FRAME_SIZE(9u + 8u * (adcs) + (identity_bytes)))

typedef struct {
    const char *identity;        /* UTF-8 */
    uint8_t adcs;
    uint8_t bits;                /* 1 to 32 */
    uint8_t is_signed;
    float sample_rate;           /* Hz */
    const float *volts_per_code; /* one per ADC */
    const float *offset;         /* volts at code 0, one per ADC; NULL for none */
    uint16_t run;                /* change it at each boot, and whenever sampling restarts */
} sradc_board;

/* Each encoder returns the number of bytes to send, or 0 if the frame does not fit. */

size_t sradc_encode_hello(uint8_t *out, size_t capacity, const sradc_board *board);

/* counter numbers the first of the samples. codes holds samples * adcs integers of 8, 16 or 32
 * bits, as board->bits calls for, in this processor's byte order, sample after sample. */
size_t sradc_encode_data(uint8_t *out, size_t capacity, const sradc_board *board,
                         uint32_t counter, const void *codes, size_t samples);

typedef enum { SRADC_NOTHING = 0, SRADC_START = 3, SRADC_STOP = 4 } sradc_command;

/* Start it as all zeros. */
typedef struct {
    uint8_t last[8];
} sradc_receiver;

/* Give it each byte from the host. It returns a command when one is complete. */
sradc_command sradc_receive(sradc_receiver *receiver, uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
