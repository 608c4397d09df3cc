// SPDX-License-Identifier: GPL-3.0-or-later
// One level's kernels. Everything here is in an unnamed namespace, so levels never share a symbol.
#pragma once

#include "beamform/fractional.h"
#include "beamform/mmse.h"
#include "bomp/pursuit.h"
#include "ldpc/min_sum.h"
#include "refined/explain.h"
#include "refined/joint.h"
#include "stream/burst.h"
#include "stream/counting.h"
#include "stream/filters.h"
#include "stream/gains.h"
#include "stream/resample.h"
#include "track/moving.h"
#include "track/search.h"

#define DAM_KERNEL_TABLE(name)                                                                     \
    {                                                                                              \
        name, solve_bomp<float>, solve_bomp<double>, solve_mmse, tabulate_pilot, solve_refined,    \
            solve_joint, run_spread, run_combine, run_mix, run_noise, run_compare, run_resample,   \
            run_burst, largest<float>, run_gains, run_decode, fractional::positions,               \
            fractional::weights, track::fit, track::step, track::search                            \
    }
