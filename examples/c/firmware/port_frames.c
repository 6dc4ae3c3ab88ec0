/* The gauge in a BMS with a CAN stack of its own: frames in, frames out.
 *
 * It takes the current from an IVT-S sensor and the cells from a front end on CAN. It opens its
 * contactors if one of these, or the vehicle's request, misses its time or repeats its counter. */
#include <stdio.h>

#include "gauge.h"
#include "hil_firmware.h"

enum { CELLS_ID = 0x270, SENSORS_ID = 0x280, CURRENT_ID = 0x521 }; /* the emulators' DBC files */
enum { ESTIMATES_ID = 0x400, LIMITS_ID = 0x401, REQUEST_ID = 0x411 }; /* example-gauge.dbc */
enum { CELLS = 12, CELLS_IN_A_FRAME = 4, NOT_READY = 0xFFFF, NO_LIMIT_AHEAD = 0xFFFE };

#define CURRENT_TIME_OUT_S 0.05
#define TIME_OUT_S 0.25
#define LONG_AGO_S (-1e9)

static int32_t cell_mv[CELLS], current_ma, temperature_mc;
static double current_s = LONG_AGO_S, cells_s = LONG_AGO_S, request_s = LONG_AGO_S;
static int current_count = -1;
static bool is_requested, is_closed;
static uint32_t steps;

static uint64_t big_endian(const uint8_t *data, int size) {
    uint64_t value = 0;
    for (int n = 0; n < size; n++) value = value << 8 | data[n];
    return value;
}

static void receive(const hil_frame *frame) {
    const uint8_t *data = frame->data;
    if (frame->is_extended) return;
    if (frame->id == CURRENT_ID && (data[1] & 0x0F) != current_count) {
        current_count = data[1] & 0x0F;
        current_ma = (int32_t)(uint32_t)big_endian(data + 2, 4);
        current_s = frame->time_s;
    } else if (frame->id == CELLS_ID && data[0] < CELLS / CELLS_IN_A_FRAME) {
        for (int n = 0; n < CELLS_IN_A_FRAME; n++) {
            uint64_t bits = big_endian(data, 8) >> (39 - 13 * n);
            cell_mv[data[0] * CELLS_IN_A_FRAME + n] = (int32_t)(bits & 0x1FFF);
        }
        cells_s = frame->time_s;
    } else if (frame->id == SENSORS_ID && data[0] == 0) {
        temperature_mc = 1000 * (int8_t)data[2];
    } else if (frame->id == REQUEST_ID) {
        is_requested = data[0] == 1;
        request_s = frame->time_s;
    }
}

static void send(hil_outputs *out, uint32_t id, const int32_t *words, uint8_t count) {
    hil_frame frame = {.id = id, .size = (uint8_t)(2 * count)};
    for (int n = 0; n < count; n++) {
        int32_t word = gauge_read()->is_ready ? words[n] : NOT_READY;
        frame.data[2 * n] = (uint8_t)(word >> 8);
        frame.data[2 * n + 1] = (uint8_t)word;
    }
    hil_send(out, &frame);
}

static void run_gauge(void) {
    gauge_inputs inputs = {current_ma, cell_mv[0], 0, cell_mv[0], temperature_mc};
    for (int cell = 0; cell < CELLS; cell++) {
        if (cell_mv[cell] < inputs.min_cell_mv) inputs.min_cell_mv = cell_mv[cell];
        if (cell_mv[cell] > inputs.max_cell_mv) inputs.max_cell_mv = cell_mv[cell];
        inputs.mean_cell_mv += cell_mv[cell];
    }
    inputs.mean_cell_mv = (inputs.mean_cell_mv + CELLS / 2) / CELLS;
    if (inputs.min_cell_mv > 0) gauge_task(&inputs);
}

void hil_step(double dt_s, const hil_sensed *sensed, hil_outputs *out) {
    (void)dt_s;
    for (uint32_t n = 0; n < sensed->frame_count; n++) receive(&sensed->frames[n]);
    run_gauge();

    double now_s = sensed->time_s;
    bool is_heard = now_s - current_s < CURRENT_TIME_OUT_S && now_s - cells_s < TIME_OUT_S &&
                    now_s - request_s < TIME_OUT_S;
    if (is_closed && !is_heard) printf("gauge: a frame is late, so the contactors open\n");
    is_closed = is_requested && is_heard;
    hil_report(out, "contactors_closed", is_closed);

    const gauge_outputs *gauge = gauge_read();
    int32_t limits[] = {gauge->discharge_limit_ma / 100, gauge->charge_limit_ma / 100};
    send(out, LIMITS_ID, limits, 2);
    if (++steps % (1000 / GAUGE_TASK_MS) == 0) {
        bool is_ahead = gauge->time_to_empty_s != GAUGE_NO_LIMIT_AHEAD;
        int32_t estimates[] = {gauge->soc_ppm / 100, gauge->soh_ppm / 100,
                               is_ahead ? gauge->time_to_empty_s : NO_LIMIT_AHEAD};
        send(out, ESTIMATES_ID, estimates, 3);
    }
}
