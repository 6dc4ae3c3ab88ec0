/* A fuel gauge built on a sliding-mode observer, in integer arithmetic.
 *
 * The cell model is an open-circuit voltage (OCV), a series resistance and two RC pairs. It runs
 * once a second on the means of the inputs. The state of charge (SOC) starts from the voltage at
 * power-on and then follows the charge count. The observer pushes it towards the side where the
 * model's voltage meets the measured one, at a fixed rate chosen to outrun a current offset and
 * a wrong capacity. Close to agreement the push fades in proportion, so that it does not chatter.
 *
 * Ageing is two learnt factors. Resistance comes from the voltage's response to current steps.
 * Capacity is the charge counted between two rests over the change in SOC that their voltages show.
 *
 * The current limits and the time to empty run the same model forward for the extreme cells.
 * Currents are per cell and discharge is positive.
 */
#include "gauge.h"

#include <stddef.h>

#include "tables.h"

#define MILLION INT64_C(1000000)
#define TASKS_PER_SECOND (1000 / GAUGE_TASK_MS)
#define ONE_C_UA (NEW_CAPACITY_MAH * INT64_C(1000))
#define REST_UA (ONE_C_UA / 20) /* above any expected sensor offset */
#define MAX_CELL_UA (200 * MILLION) /* keeps every product within 64 bits */
#define EMPTY_UV 2500000
#define FULL_UV 4200000
#define LOWEST_CREDIBLE_UV 1500000

#define SLIDING_PPB_PER_S 40000 /* outruns an offset of 14 % of 1C */
#define SLIDING_COUNT_PERCENT 30 /* of the counted charge; outruns a capacity this far off */
#define BOUNDARY_UV 30000
#define BOUNDARY_DROP_PERCENT 60 /* the model's error grows with the load */

#define MIN_RESISTANCE_PPM 1000000 /* big steps read low, and a slow load would not agree */
#define MAX_RESISTANCE_PPM 3000000
#define MIN_STEP_UV 10000
#define RESISTANCE_GAIN_PPM 20000

#define MIN_HEALTH_PPM 500000
#define MAX_HEALTH_PPM 1100000
#define MAX_HEALTH_WEIGHT 2000 /* about two deep swings, so that old ones fade */
#define LEARN_REST_S 180
#define LEARN_SWING_PPM 300000
#define LEARN_MIN_MC 10000
#define LEARN_MAX_SPAN_S (4 * 3600) /* an offset adds up with time */
#define OCV_DOUBT_UV 10000

#define DISCHARGE_MARGIN_UV 50000
#define CHARGE_MARGIN_UV 10000
#define LIMIT_PERCENT 90
#define HORIZON_MS 3600000

typedef struct {
    int64_t series, fast, slow;
} branch_values;

typedef struct {
    int64_t current_ua, min_uv, mean_uv, max_uv, temperature_mc;
} readings;

static struct {
    int64_t cells_in_parallel, rated_current_ma;
    gauge_memory memory;
    gauge_outputs outputs;
    readings sum;
    int32_t samples;
    int64_t soc_ppb;
    branch_values current_ua; /* through each resistance */
    branch_values new_uohm[SOC_POINTS]; /* of a new cell at the present temperature */
    int64_t last_mean_uv, last_new_cell_uv;
    int64_t rest_s;
    struct {
        bool is_set;
        int64_t soc_ppm, doubt_ppm, discharged_uas, age_s;
    } anchor; /* the rest that capacity is measured from */
} state;

static int64_t absolute(int64_t value) { return value < 0 ? -value : value; }

static int64_t clamp(int64_t value, int64_t low, int64_t high) {
    return value < low ? low : value > high ? high : value;
}

static int64_t blend(int64_t from, int64_t to, int64_t fraction_ppm) {
    return from + (to - from) * fraction_ppm / MILLION;
}

/* Returns the segment of a rising table that holds `value`, and how far along it that is. */
static int locate(const int32_t *points, int count, int64_t value, int64_t *fraction_ppm) {
    int i = 0;
    while (i < count - 2 && value >= points[i + 1]) i++;
    *fraction_ppm = clamp((value - points[i]) * MILLION / (points[i + 1] - points[i]), 0, MILLION);
    return i;
}

/* Continues the end segments, so that a forecast past empty or full still meets its limit. */
static int64_t ocv_uv(int64_t soc_ppm) {
    int64_t i = clamp(soc_ppm / OCV_STEP_PPM, 0, OCV_POINTS - 2);
    return blend(OCV_UV[i], OCV_UV[i + 1], (soc_ppm - i * OCV_STEP_PPM) * MILLION / OCV_STEP_PPM);
}

static int64_t soc_ppm_at_ocv(int64_t voltage_uv) {
    int64_t fraction_ppm;
    int i = locate(OCV_UV, OCV_POINTS, voltage_uv, &fraction_ppm);
    return (i * MILLION + fraction_ppm) * OCV_STEP_PPM / MILLION;
}

static void select_temperature(int64_t temperature_mc) {
    int64_t fraction_ppm;
    int t = locate(TEMPERATURE_POINTS_MC, TEMPERATURE_POINTS, temperature_mc, &fraction_ppm);
    for (int s = 0; s < SOC_POINTS; s++) {
        state.new_uohm[s].series = blend(SERIES_UOHM[t][s], SERIES_UOHM[t + 1][s], fraction_ppm);
        state.new_uohm[s].fast = blend(FAST_UOHM[t][s], FAST_UOHM[t + 1][s], fraction_ppm);
        state.new_uohm[s].slow = blend(SLOW_UOHM[t][s], SLOW_UOHM[t + 1][s], fraction_ppm);
    }
}

static int64_t new_cell_drop_uv(int64_t soc_ppm, const branch_values *current_ua) {
    int64_t fraction_ppm;
    int s = locate(SOC_POINTS_PPM, SOC_POINTS, soc_ppm, &fraction_ppm);
    const branch_values *low = &state.new_uohm[s], *high = low + 1;
    return (blend(low->series, high->series, fraction_ppm) * current_ua->series +
            blend(low->fast, high->fast, fraction_ppm) * current_ua->fast +
            blend(low->slow, high->slow, fraction_ppm) * current_ua->slow) / MILLION;
}

static int64_t drop_uv(int64_t soc_ppm, const branch_values *current_ua) {
    return new_cell_drop_uv(soc_ppm, current_ua) * state.memory.resistance_ppm / MILLION;
}

static int64_t model_uv(int64_t soc_ppm, const branch_values *current_ua) {
    return ocv_uv(soc_ppm) - drop_uv(soc_ppm, current_ua);
}

static branch_values settle(branch_values from_ua, int64_t load_ua, int64_t fast_ppm,
                            int64_t slow_ppm) {
    return (branch_values){load_ua, blend(from_ua.fast, load_ua, fast_ppm),
                           blend(from_ua.slow, load_ua, slow_ppm)};
}

static int64_t capacity_mas(void) {
    return ONE_C_UA * 3600 / 1000 * state.memory.health_ppm / MILLION;
}

static void observe_soc(const readings *now) {
    int64_t counted_ppb = now->current_ua * MILLION / capacity_mas();
    state.soc_ppb -= counted_ppb;
    if (now->mean_uv >= LOWEST_CREDIBLE_UV) {
        int64_t soc_ppm = state.soc_ppb / 1000;
        const branch_values *i = &state.current_ua;
        branch_values size_ua = {absolute(i->series), absolute(i->fast), absolute(i->slow)};
        int64_t load_uv = drop_uv(soc_ppm, &size_ua);
        int64_t boundary_uv = BOUNDARY_UV + load_uv * BOUNDARY_DROP_PERCENT / 100;
        int64_t error_uv = now->mean_uv - model_uv(soc_ppm, i);
        int64_t rate_ppb = SLIDING_PPB_PER_S + absolute(counted_ppb) * SLIDING_COUNT_PERCENT / 100;
        state.soc_ppb += rate_ppb * clamp(error_uv, -boundary_uv, boundary_uv) / boundary_uv;
    }
    state.soc_ppb = clamp(state.soc_ppb, 0, 1000 * MILLION);
}

/* Uses changes over one second, in which an SOC error or a current offset cancels. */
static void learn_resistance(const readings *now, int64_t soc_ppm) {
    int64_t new_cell_uv = ocv_uv(soc_ppm) - new_cell_drop_uv(soc_ppm, &state.current_ua);
    int64_t expected_uv = new_cell_uv - state.last_new_cell_uv;
    int64_t measured_uv = now->mean_uv - state.last_mean_uv;
    /* Near empty the resistance says more about SOC than about age. */
    if (absolute(expected_uv) >= MIN_STEP_UV && soc_ppm > 200000 &&
        now->mean_uv >= LOWEST_CREDIBLE_UV && state.last_mean_uv >= LOWEST_CREDIBLE_UV) {
        int64_t ratio_ppm = clamp(measured_uv * MILLION / expected_uv, 0, MAX_RESISTANCE_PPM);
        int64_t next_ppm = blend(state.memory.resistance_ppm, ratio_ppm, RESISTANCE_GAIN_PPM);
        state.memory.resistance_ppm =
            (int32_t)clamp(next_ppm, MIN_RESISTANCE_PPM, MAX_RESISTANCE_PPM);
    }
    state.last_new_cell_uv = new_cell_uv;
    state.last_mean_uv = now->mean_uv;
}

/* Reads SOC from the voltage alone: the observer's SOC already depends on the capacity. */
static void learn_capacity(const readings *now, int64_t soc_ppm) {
    state.anchor.discharged_uas += now->current_ua;
    if (++state.anchor.age_s > LEARN_MAX_SPAN_S) state.anchor.is_set = false;
    if (state.rest_s < LEARN_REST_S || now->temperature_mc < LEARN_MIN_MC ||
        now->mean_uv < LOWEST_CREDIBLE_UV) return;

    int64_t rested_uv = now->mean_uv + drop_uv(soc_ppm, &state.current_ua);
    int64_t rested_ppm = soc_ppm_at_ocv(rested_uv);
    /* A flat stretch of the OCV curve makes a poor end point. The doubt is never under 1 %. */
    int64_t doubt_ppm = 10000 + (soc_ppm_at_ocv(rested_uv + OCV_DOUBT_UV) -
                                 soc_ppm_at_ocv(rested_uv - OCV_DOUBT_UV)) / 2;
    int64_t swing_ppm = state.anchor.soc_ppm - rested_ppm;
    if (state.anchor.is_set && absolute(swing_ppm) >= LEARN_SWING_PPM) {
        int64_t discharged_ppm = state.anchor.discharged_uas / 3600 * MILLION / ONE_C_UA;
        int64_t health_ppm = discharged_ppm * MILLION / swing_ppm;
        if (health_ppm >= MIN_HEALTH_PPM && health_ppm <= MAX_HEALTH_PPM) {
            int64_t swing_over_doubt = absolute(swing_ppm) / (doubt_ppm + state.anchor.doubt_ppm);
            int64_t weight = swing_over_doubt * swing_over_doubt + 1;
            int64_t total = state.memory.health_weight + weight;
            state.memory.health_ppm =
                (int32_t)blend(state.memory.health_ppm, health_ppm, weight * MILLION / total);
            state.memory.health_weight = (int32_t)clamp(total, 0, MAX_HEALTH_WEIGHT);
        }
    } else if (state.anchor.is_set && state.anchor.age_s > 1) {
        return; /* a stop on the way: let the swing grow */
    }
    state.anchor.is_set = true;
    state.anchor.soc_ppm = rested_ppm;
    state.anchor.doubt_ppm = doubt_ppm;
    state.anchor.discharged_uas = 0;
    state.anchor.age_s = 0;
}

/* Puts a cell's distance from the mean voltage down to its SOC. */
static int64_t cell_soc_ppm(const readings *now, int64_t soc_ppm, int64_t cell_uv) {
    return soc_ppm_at_ocv(ocv_uv(soc_ppm) + cell_uv - now->mean_uv);
}

/* `direction` is 1 for discharge and -1 for charge. The forecast starts from the cell's measured
 * voltage, so the model only has to get the change right. */
static int32_t find_limit_ma(int64_t soc_ppm, int64_t cell_uv, int64_t limit_uv, int direction) {
    int64_t bias_uv = cell_uv - model_uv(soc_ppm, &state.current_ua);
    int64_t safe_ua = 0, unsafe_ua = MAX_CELL_UA;
    for (int halving = 0; halving < 14; halving++) {
        int64_t trial_ua = (safe_ua + unsafe_ua) / 2, load_ua = direction * trial_ua;
        branch_values end_ua = settle(state.current_ua, load_ua, FAST_PULSE_PPM, SLOW_PULSE_PPM);
        int64_t end_ppm = soc_ppm - load_ua * PULSE_S * 1000 / capacity_mas();
        /* A charge must not count on the resistance falling as the cell fills. */
        int64_t end_uv = ocv_uv(end_ppm) - drop_uv(direction > 0 ? end_ppm : soc_ppm, &end_ua);
        if (direction * (end_uv + bias_uv - limit_uv) > 0) safe_ua = trial_ua;
        else unsafe_ua = trial_ua;
    }
    int64_t pack_ma = safe_ua * state.cells_in_parallel / 1000 * LIMIT_PERCENT / 100;
    return (int32_t)clamp(pack_ma, 0, state.rated_current_ma);
}

/* Steps down in SOC rather than in time, so the work is bounded however light the load. */
static int32_t forecast_time_to_empty_s(const readings *now, int64_t soc_ppm, int64_t weak_ppm) {
    if (now->current_ua < REST_UA) return GAUGE_NO_LIMIT_AHEAD;
    if (now->min_uv <= EMPTY_UV) return 0;
    int64_t power_pw = now->current_ua * now->mean_uv;
    int64_t lead_ppm = soc_ppm - weak_ppm, weak_uv = now->min_uv, elapsed_ms = 0;
    branch_values current_ua = state.current_ua;
    while (weak_ppm > 0 && elapsed_ms <= HORIZON_MS) {
        /* Short steps where the voltage bends down. */
        int64_t step_ppm = clamp(weak_ppm / 8, clamp(weak_ppm, 1, 5000), 40000);
        int64_t mean_uv = model_uv(weak_ppm + lead_ppm - step_ppm / 2, &current_ua);
        int64_t load_ua = clamp(power_pw / clamp(mean_uv, EMPTY_UV, FULL_UV), 1, MAX_CELL_UA);
        int64_t step_ms = step_ppm * capacity_mas() / load_ua;
        /* 2t / (2 tau + t) stands in for 1 - exp(-t / tau). */
        int64_t fast_ppm = 2 * step_ms * MILLION / (2 * FAST_TAU_MS + step_ms);
        int64_t slow_ppm = 2 * step_ms * MILLION / (2 * SLOW_TAU_MS + step_ms);
        current_ua = settle(current_ua, load_ua, clamp(fast_ppm, 0, MILLION),
                            clamp(slow_ppm, 0, MILLION));
        weak_ppm -= step_ppm;
        int64_t next_uv = model_uv(weak_ppm, &current_ua);
        if (next_uv <= EMPTY_UV) {
            elapsed_ms += step_ms * (weak_uv - EMPTY_UV) / (weak_uv - next_uv);
            break;
        }
        weak_uv = next_uv;
        elapsed_ms += step_ms;
    }
    return elapsed_ms > HORIZON_MS ? GAUGE_NO_LIMIT_AHEAD : (int32_t)(elapsed_ms / 1000);
}

static void run_second(const readings *now) {
    gauge_outputs *outputs = &state.outputs;
    select_temperature(now->temperature_mc);
    state.current_ua = settle(state.current_ua, now->current_ua, FAST_SECOND_PPM, SLOW_SECOND_PPM);
    if (outputs->is_ready) {
        observe_soc(now);
        state.rest_s = absolute(now->current_ua) < REST_UA ? state.rest_s + 1 : 0;
    } else {
        int64_t load_uv = drop_uv(soc_ppm_at_ocv(now->mean_uv), &state.current_ua);
        state.soc_ppb = 1000 * soc_ppm_at_ocv(now->mean_uv + load_uv);
        /* The pack rested while the power was off, and a second of light load does not undo it. */
        state.rest_s = absolute(now->current_ua) < ONE_C_UA ? LEARN_REST_S : 0;
        outputs->is_ready = true;
    }
    int64_t soc_ppm = state.soc_ppb / 1000;
    learn_resistance(now, soc_ppm);
    learn_capacity(now, soc_ppm);

    int64_t weak_ppm = cell_soc_ppm(now, soc_ppm, now->min_uv);
    int64_t high_ppm = cell_soc_ppm(now, soc_ppm, now->max_uv);
    outputs->soc_ppm = (int32_t)soc_ppm;
    outputs->soh_ppm = state.memory.health_ppm;
    outputs->discharge_limit_ma =
        find_limit_ma(weak_ppm, now->min_uv, EMPTY_UV + DISCHARGE_MARGIN_UV, 1);
    outputs->charge_limit_ma = find_limit_ma(high_ppm, now->max_uv, FULL_UV - CHARGE_MARGIN_UV, -1);
    outputs->time_to_empty_s = forecast_time_to_empty_s(now, soc_ppm, weak_ppm);
}

void gauge_start(int32_t cells_in_parallel, int32_t rated_current_ma, const gauge_memory *stored) {
    state.cells_in_parallel = clamp(cells_in_parallel, 1, INT32_MAX);
    state.rated_current_ma = clamp(rated_current_ma, 0, INT32_MAX);
    state.memory = (gauge_memory){.health_ppm = MILLION, .resistance_ppm = MILLION};
    if (stored == NULL) return;
    /* A value out of range is a corrupt one. */
    if (stored->health_ppm >= MIN_HEALTH_PPM && stored->health_ppm <= MAX_HEALTH_PPM) {
        state.memory.health_ppm = stored->health_ppm;
        state.memory.health_weight = (int32_t)clamp(stored->health_weight, 0, MAX_HEALTH_WEIGHT);
    }
    if (stored->resistance_ppm >= MIN_RESISTANCE_PPM &&
        stored->resistance_ppm <= MAX_RESISTANCE_PPM) {
        state.memory.resistance_ppm = stored->resistance_ppm;
    }
}

static int64_t to_uv(int32_t cell_mv) { return clamp(cell_mv, 0, 5000) * 1000; }

void gauge_task(const gauge_inputs *inputs) {
    readings *sum = &state.sum;
    int64_t current_ua = inputs->current_ma * INT64_C(1000) / state.cells_in_parallel;
    sum->current_ua += clamp(current_ua, -MAX_CELL_UA, MAX_CELL_UA);
    sum->min_uv += to_uv(inputs->min_cell_mv);
    sum->mean_uv += to_uv(inputs->mean_cell_mv);
    sum->max_uv += to_uv(inputs->max_cell_mv);
    sum->temperature_mc += inputs->temperature_mc;
    /* A start voltage must not be averaged with the zeros of a front end that is still waking. */
    if (!state.outputs.is_ready && to_uv(inputs->mean_cell_mv) < LOWEST_CREDIBLE_UV) {
        *sum = (readings){0};
        state.samples = 0;
    } else if (++state.samples == TASKS_PER_SECOND) {
        readings now = {sum->current_ua / TASKS_PER_SECOND, sum->min_uv / TASKS_PER_SECOND,
                        sum->mean_uv / TASKS_PER_SECOND, sum->max_uv / TASKS_PER_SECOND,
                        sum->temperature_mc / TASKS_PER_SECOND};
        *sum = (readings){0};
        state.samples = 0;
        run_second(&now);
    }
}

const gauge_outputs *gauge_read(void) { return &state.outputs; }

void gauge_store(gauge_memory *memory) { *memory = state.memory; }
