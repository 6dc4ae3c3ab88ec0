/* The gauge at the level of signals: sensed values in, quantities out. */
#include "hil_firmware.h"
#include "inputs.h"

void hil_step(double dt_s, const hil_sensed *sensed, hil_outputs *out) {
    (void)dt_s; /* always the period that hil_power_on asked for */
    gauge_inputs inputs = inputs_of(sensed->current_a, sensed->cell_voltage_v, sensed->cell_count,
                                    sensed->temperature_c[0]);
    gauge_task(&inputs);

    const gauge_outputs *gauge = gauge_read();
    hil_report(out, "soc_pct", shown(gauge->soc_ppm, 1e-4));
    hil_report(out, "soh_pct", shown(gauge->soh_ppm, 1e-4));
    hil_report(out, "i_max_a", shown(gauge->discharge_limit_ma, 1e-3));
    hil_report(out, "i_max_charge_a", shown(gauge->charge_limit_ma, 1e-3));
    hil_report(out, "time_to_limit_s", shown(gauge->time_to_empty_s, 1));
}
