/* The gauge as a co-simulation FMU of FMI 2. A modelling tool would generate this file.
 *
 * It uses the plain C types behind FMI's names, so that it builds without FMI's headers. */
#include <stddef.h>

#include "inputs.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { OK = 0, ERROR = 3, CELLS = 12 };

/* The value references of modelDescription.xml. */
enum {
    PARALLEL, RATED_CURRENT_A, HEALTH_PPM, HEALTH_WEIGHT, RESISTANCE_PPM,
    SAVED_HEALTH_PPM, SAVED_HEALTH_WEIGHT, SAVED_RESISTANCE_PPM,
    SOC_PCT, SOH_PCT, I_MAX_A, I_MAX_CHARGE_A, TIME_TO_LIMIT_S,
    CURRENT_A, TEMPERATURE_C, CELL_VOLTAGE_V, COUNT = CELL_VOLTAGE_V + CELLS
};

static double values[COUNT] = {[PARALLEL] = 1, [RATED_CURRENT_A] = 35};

static void update_outputs(void) {
    const gauge_outputs *gauge = gauge_read();
    values[SOC_PCT] = shown(gauge->soc_ppm, 1e-4);
    values[SOH_PCT] = shown(gauge->soh_ppm, 1e-4);
    values[I_MAX_A] = shown(gauge->discharge_limit_ma, 1e-3);
    values[I_MAX_CHARGE_A] = shown(gauge->charge_limit_ma, 1e-3);
    values[TIME_TO_LIMIT_S] = shown(gauge->time_to_empty_s, 1);

    gauge_memory stored;
    gauge_store(&stored);
    values[SAVED_HEALTH_PPM] = stored.health_ppm;
    values[SAVED_HEALTH_WEIGHT] = stored.health_weight;
    values[SAVED_RESISTANCE_PPM] = stored.resistance_ppm;
}

EXPORT int fmi2ExitInitializationMode(void *instance) {
    gauge_memory stored = {.health_ppm = (int32_t)values[HEALTH_PPM],
                           .health_weight = (int32_t)values[HEALTH_WEIGHT],
                           .resistance_ppm = (int32_t)values[RESISTANCE_PPM]};
    gauge_start((int32_t)values[PARALLEL], milli(values[RATED_CURRENT_A]),
                stored.health_ppm ? &stored : NULL);
    update_outputs();
    return instance ? OK : ERROR;
}

EXPORT int fmi2DoStep(void *instance, double time_s, double step_s, int is_final) {
    (void)time_s, (void)is_final;
    if (!instance || milli(step_s) != GAUGE_TASK_MS) return ERROR;
    gauge_inputs inputs =
        inputs_of(values[CURRENT_A], &values[CELL_VOLTAGE_V], CELLS, values[TEMPERATURE_C]);
    gauge_task(&inputs);
    update_outputs();
    return OK;
}

EXPORT int fmi2GetReal(void *instance, const unsigned *references, size_t count, double *got) {
    for (size_t n = 0; n < count; n++) {
        if (references[n] >= COUNT) return ERROR;
        got[n] = values[references[n]];
    }
    return instance ? OK : ERROR;
}

EXPORT int fmi2SetReal(void *instance, const unsigned *references, size_t count,
                       const double *given) {
    for (size_t n = 0; n < count; n++) {
        if (references[n] >= COUNT) return ERROR;
        values[references[n]] = given[n];
    }
    return instance ? OK : ERROR;
}

/* An importer looks for every function of the standard. These ignore their arguments. */
EXPORT const char *fmi2GetTypesPlatform(void) { return "default"; }
EXPORT const char *fmi2GetVersion(void) { return "2.0"; }
EXPORT void *fmi2Instantiate(void) { return values; }
EXPORT void fmi2FreeInstance(void) {}
#define ACCEPTED(name) EXPORT int name(void) { return OK; }
#define REFUSED(name) EXPORT int name(void) { return ERROR; }
ACCEPTED(fmi2SetupExperiment) ACCEPTED(fmi2EnterInitializationMode) ACCEPTED(fmi2Terminate)
REFUSED(fmi2SetDebugLogging) REFUSED(fmi2Reset) REFUSED(fmi2GetInteger) REFUSED(fmi2SetInteger)
REFUSED(fmi2GetBoolean) REFUSED(fmi2SetBoolean) REFUSED(fmi2GetString) REFUSED(fmi2SetString)
REFUSED(fmi2GetFMUstate) REFUSED(fmi2SetFMUstate) REFUSED(fmi2FreeFMUstate)
REFUSED(fmi2SerializedFMUstateSize) REFUSED(fmi2SerializeFMUstate) REFUSED(fmi2DeSerializeFMUstate)
REFUSED(fmi2GetDirectionalDerivative) REFUSED(fmi2SetRealInputDerivatives)
REFUSED(fmi2GetRealOutputDerivatives) REFUSED(fmi2CancelStep) REFUSED(fmi2GetStatus)
REFUSED(fmi2GetRealStatus) REFUSED(fmi2GetIntegerStatus) REFUSED(fmi2GetBooleanStatus)
REFUSED(fmi2GetStringStatus)
