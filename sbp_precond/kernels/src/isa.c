/* Which build of the kernels this processor can run. */
#include "common.h"

/* 0: baseline, 1: AVX2 with FMA, 2: AVX-512. */
EXPORT i64 sbp_isa_level(void) {
#if defined(__x86_64__)
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
              __builtin_cpu_supports("avx512vl"));
#else
  return 0;
#endif
}
