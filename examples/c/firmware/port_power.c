/* The gauge's power cycle, which port_signals.c and port_frames.c share. */
#include <stdio.h>

#include "gauge.h"
#include "hil_firmware.h"

const char *hil_power_on(hil_setup *setup) {
    double parallel = hil_option_number(setup, "parallel", 1);
    double rated_current_a = hil_option_number(setup, "rated_current_a", 35 * parallel);
    if (!(parallel >= 1 && parallel <= 100)) return "parallel takes 1 to 100";
    if (!(rated_current_a > 0 && rated_current_a <= 1000)) return "rated_current_a takes 0 to 1000";

    gauge_memory stored;
    bool is_stored = setup->memory_size == sizeof stored;
    if (is_stored) memcpy(&stored, setup->memory, sizeof stored);
    gauge_start((int32_t)parallel, (int32_t)(rated_current_a * 1000), is_stored ? &stored : NULL);
    printf("gauge: power-on with %s memory\n", is_stored ? "stored" : "blank");
    setup->period_s = GAUGE_TASK_MS / 1000.0;
    return NULL;
}

uint32_t hil_save(uint8_t *memory, uint32_t capacity) {
    gauge_memory stored;
    if (capacity < sizeof stored) return 0;
    gauge_store(&stored);
    memcpy(memory, &stored, sizeof stored);
    return sizeof stored;
}
