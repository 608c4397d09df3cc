// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

// SSE2 and NEON both have 16-byte vectors.
#define DAM_VECTOR_BYTES 16
#include "vector/all.h"

const gr::dam::kernels gr::dam::portable_kernels = DAM_KERNEL_TABLE("portable");
