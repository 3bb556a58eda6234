#include "sradc.h"

#include <string.h>

/* Prefixed, because firmware builds often define macros such as VERSION and DATA. */
enum { SRADC_PROTOCOL_VERSION = 1, SRADC_KIND_HELLO = 1, SRADC_KIND_DATA = 2 };

/* Applies the CRC and COBS as the bytes arrive, so a frame needs no second buffer. */
typedef struct {
    uint8_t *out;
    size_t length;
    size_t block; /* where the length of the open COBS block goes */
    uint32_t crc;
} writer;

static void close_block(writer *w) {
    w->out[w->block] = (uint8_t)(w->length - w->block);
    w->block = w->length++;
}

/* Writes the lowest bytes of value, least significant first. */
static void put(writer *w, uint32_t value, unsigned bytes) {
    static const uint32_t crc_of_nibble[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4,
        0x4DB26158, 0x5005713C, 0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C,
        0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C};
    for (; bytes > 0; bytes--, value >>= 8) {
        uint8_t byte = (uint8_t)value;
        w->crc ^= byte;
        w->crc = (w->crc >> 4) ^ crc_of_nibble[w->crc & 15];
        w->crc = (w->crc >> 4) ^ crc_of_nibble[w->crc & 15];
        if (byte != 0) {
            w->out[w->length++] = byte;
        }
        if (byte == 0 || w->length - w->block == 255) {
            close_block(w);
        }
    }
}

static void put_float(writer *w, float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    put(w, bits, 4);
}

static writer begin(uint8_t *out, uint8_t kind) {
    writer w = {out, 1, 0, 0xFFFFFFFF};
    put(&w, SRADC_PROTOCOL_VERSION, 1);
    put(&w, kind, 1);
    return w;
}

static size_t finish(writer *w) {
    put(w, ~w->crc, 4);
    close_block(w);
    w->out[w->block] = 0;
    return w->length;
}

size_t sradc_encode_hello(uint8_t *out, size_t capacity, const sradc_board *board) {
    size_t body = 9u + 8u * board->adcs + strlen(board->identity);
    if (body > SRADC_MAX_BODY || 1u + SRADC_FRAME_SIZE(body) > capacity) {
        return 0;
    }
    out[0] = 0; /* ends any boot message, which would otherwise spoil this frame */
    writer w = begin(out + 1, SRADC_KIND_HELLO);
    put(&w, board->adcs, 1);
    put(&w, board->bits, 1);
    put(&w, board->is_signed != 0, 1);
    put_float(&w, board->sample_rate);
    for (unsigned i = 0; i < board->adcs; i++) {
        put_float(&w, board->volts_per_code[i]);
        put_float(&w, board->offset ? board->offset[i] : 0.0f);
    }
    for (const char *c = board->identity; *c; c++) {
        put(&w, (uint8_t)*c, 1);
    }
    return 1u + finish(&w);
}

size_t sradc_encode_data(uint8_t *out, size_t capacity, const sradc_board *board,
                         uint32_t counter, const void *codes, size_t samples) {
    unsigned bytes = board->bits <= 8 ? 1u : board->bits <= 16 ? 2u : 4u;
    if (board->adcs == 0 || samples > (SRADC_MAX_BODY - 8u) / (board->adcs * bytes) ||
        SRADC_DATA_SIZE(samples, board->adcs, bytes) > capacity) {
        return 0;
    }
    writer w = begin(out, SRADC_KIND_DATA);
    put(&w, board->run, 2);
    put(&w, counter, 4);
    for (size_t i = 0; i < samples * board->adcs; i++) {
        put(&w,
            bytes == 1   ? ((const uint8_t *)codes)[i]
            : bytes == 2 ? ((const uint16_t *)codes)[i]
                         : ((const uint32_t *)codes)[i],
            bytes);
    }
    return finish(&w);
}

sradc_command sradc_receive(sradc_receiver *receiver, uint8_t byte) {
    /* A command has no fields, so its frame is always the same eight bytes. */
    uint8_t expected[sizeof receiver->last];
    memmove(receiver->last, receiver->last + 1, sizeof receiver->last - 1);
    receiver->last[sizeof receiver->last - 1] = byte;
    for (uint8_t kind = SRADC_START; byte == 0 && kind <= SRADC_STOP; kind++) {
        writer w = begin(expected, kind);
        if (memcmp(expected, receiver->last, finish(&w)) == 0) {
            return (sradc_command)kind;
        }
    }
    return SRADC_NOTHING;
}
