/* The interface between bms-hil and a firmware that is built as a shared library.
 *
 * Define the three functions at the end of this file. Each power-on is a new process, so static
 * state starts as it does on the target. Positive current is discharge. C99 or C++. */
#ifndef HIL_FIRMWARE_H
#define HIL_FIRMWARE_H

#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define HIL_ABI_VERSION 1

#ifdef _WIN32
#define HIL_EXPORT __declspec(dllexport)
#define HIL_ONCE __declspec(selectany)
#else
#define HIL_EXPORT __attribute__((visibility("default")))
#define HIL_ONCE __attribute__((weak))
#endif

/* Tells bms-hil which version of this header the library was built with. */
HIL_EXPORT HIL_ONCE uint32_t hil_abi_version = HIL_ABI_VERSION;

#define HIL_MAX_VALUES 128
#define HIL_MAX_NAME 64
#define HIL_MAX_FRAMES 1024
#define HIL_MAX_CELLS 2000

/* The bits of hil_sensed.commands: the lists of steps in the maps. */
#define HIL_CONNECT 1u
#define HIL_DISCONNECT 2u
#define HIL_CLEAR_FAULTS 4u
#define HIL_SLEEP 8u
#define HIL_WAKE 16u

typedef struct {
    const char *name;
    const char *text;
    double number; /* NaN if the text is no number */
    uint32_t read_as; /* set by the two functions below, so that a misspelt option is refused */
} hil_option;

typedef struct {
    double period_s; /* set it to the task period; left at 0, the task runs once a tick */
    const uint8_t *memory; /* what hil_save wrote; empty when new, and after `forget` */
    hil_option *options;
    uint32_t memory_size;
    uint32_t option_count;
    uint32_t cell_count;
} hil_setup;

typedef struct {
    double time_s; /* since power-on; the bench stamps the frames that you send */
    uint32_t id;
    uint8_t is_extended;
    uint8_t is_fd;
    uint8_t size;
    uint8_t data[64];
} hil_frame;

typedef struct {
    double time_s; /* since power-on, at the end of this step */
    double current_a;
    double link_voltage_v; /* this and the two counters are NaN unless a sensor's map has them */
    double charge_ah;
    double energy_wh;
    double written_soc_pct; /* NaN unless the rig has written an SOC since the last step */
    const double *cell_voltage_v; /* cell_count of them */
    const double *temperature_c; /* one for each cell */
    const hil_frame *frames; /* those that came since the last step, at `level: frames` */
    uint32_t cell_count;
    uint32_t frame_count;
    uint32_t commands; /* those that came since the last step */
} hil_sensed;

/* Fill it with hil_report, hil_report_cell and hil_send. */
typedef struct {
    uint32_t value_count;
    uint32_t cell_count;
    uint32_t frame_count;
    uint32_t overflow; /* 1 values, 2 cells, 3 frames */
    double values[HIL_MAX_VALUES];
    double cell_voltage_v[HIL_MAX_CELLS];
    char names[HIL_MAX_VALUES][HIL_MAX_NAME];
    hil_frame frames[HIL_MAX_FRAMES];
} hil_outputs;

/* An option of the rig file, or `fallback`. Ask for every option in hil_power_on. */
static inline double hil_option_number(hil_setup *setup, const char *name, double fallback) {
    for (uint32_t n = 0; n < setup->option_count; n++) {
        if (strcmp(setup->options[n].name, name) == 0) {
            setup->options[n].read_as = 1;
            return setup->options[n].number;
        }
    }
    return fallback;
}

static inline const char *hil_option_text(hil_setup *setup, const char *name,
                                          const char *fallback) {
    for (uint32_t n = 0; n < setup->option_count; n++) {
        if (strcmp(setup->options[n].name, name) == 0) {
            setup->options[n].read_as = 2;
            return setup->options[n].text;
        }
    }
    return fallback;
}

/* Report a quantity, such as "soc_pct". It is sent until you report another value.
 * NAN is "not ready", and INFINITY "not within the horizon". */
static inline void hil_report(hil_outputs *out, const char *name, double value) {
    uint32_t n = 0;
    while (n < out->value_count && strcmp(out->names[n], name) != 0) n++;
    if (n == out->value_count) {
        if (n == HIL_MAX_VALUES || strlen(name) >= HIL_MAX_NAME) {
            out->overflow = 1;
            return;
        }
        memcpy(out->names[out->value_count++], name, strlen(name) + 1);
    }
    out->values[n] = value;
}

/* Report one cell's voltage. Cells count from 0. */
static inline void hil_report_cell(hil_outputs *out, uint32_t cell, double voltage_v) {
    if (cell >= HIL_MAX_CELLS) {
        out->overflow = 2;
        return;
    }
    if (cell >= out->cell_count) out->cell_count = cell + 1;
    out->cell_voltage_v[cell] = voltage_v;
}

/* Send a CAN frame, at `level: frames`. */
static inline void hil_send(hil_outputs *out, const hil_frame *frame) {
    if (out->frame_count == HIL_MAX_FRAMES) {
        out->overflow = 3;
        return;
    }
    out->frames[out->frame_count++] = *frame;
}

/* Power on. Return NULL, or the reason why it cannot run with these options. */
HIL_EXPORT const char *hil_power_on(hil_setup *setup);

/* Run the task once. */
HIL_EXPORT void hil_step(double dt_s, const hil_sensed *sensed, hil_outputs *out);

/* At power-off: write the non-volatile memory, and return its size. */
HIL_EXPORT uint32_t hil_save(uint8_t *memory, uint32_t capacity);

#ifdef __cplusplus
}
#endif

#endif
