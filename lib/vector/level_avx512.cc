// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

#ifdef __x86_64__
#ifdef __clang__
#pragma clang attribute push(                                                                      \
    __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,avx512vl,avx512bw,avx2,fma,prefer-vector-width=512")
#endif

#define DAM_VECTOR_BYTES 64
#include "vector/all.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

const gr::dam::kernels gr::dam::avx512_kernels = DAM_KERNEL_TABLE("avx512");
#endif
