// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

#ifdef __x86_64__
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define DAM_VECTOR_BYTES 32
#include "vector/all.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

const gr::dam::kernels gr::dam::avx2_kernels = DAM_KERNEL_TABLE("avx2");
#endif
