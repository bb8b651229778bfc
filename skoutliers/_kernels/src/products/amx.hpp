// Intel's matrix registers (AMX), which multiply the bytes of 32 by 32 columns, 64 rows at a time.
//
// This is assembly because GCC's intrinsics do not tell the compiler that they read memory.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

#ifdef __AMX_INT8__
constexpr bool kAmx = true;
#else
constexpr bool kAmx = false;
#endif
constexpr i64 kAmxRows = 64;

// Sets up this thread's registers for as long as it lives. Four hold the sums, two the left side
// and two the right. Without AMX it does nothing.
class MatrixRegisters {
 public:
  // A step takes kAmxRows, or the whole `depth` if that is less.
  explicit MatrixRegisters([[maybe_unused]] i64 depth) {
#ifdef __AMX_INT8__
    const u8 step = u8(smaller(depth, kAmxRows)), words = step / 4;
    const struct {
      u8 palette[16];
      u16 bytes[16];
      u8 lines[16];
    } shapes{{1}, {64, 64, 64, 64, step, step, 64, 64}, {16, 16, 16, 16, 16, 16, words, words}};
    asm volatile("ldtilecfg %0" : : "m"(shapes));
  }
  ~MatrixRegisters() { asm volatile("tilerelease"); }

  static INLINE void clear() {
    asm volatile("tilezero %tmm0; tilezero %tmm1; tilezero %tmm2; tilezero %tmm3");
  }

  // Unsigned left columns lie `stride` apart. The right ones are signed, in two packed panels.
  static INLINE void add_step(const void* left, i64 stride, const i8* right, const i8* next) {
    asm volatile(
        "tileloaddt1 (%0,%2), %%tmm4; tileloadd (%3,%5), %%tmm6; tdpbusd %%tmm6, %%tmm4, %%tmm0;"
        "tileloadd (%4,%5), %%tmm7; tdpbusd %%tmm7, %%tmm4, %%tmm1;"
        "tileloaddt1 (%1,%2), %%tmm5; tdpbusd %%tmm6, %%tmm5, %%tmm2;"
        "tdpbusd %%tmm7, %%tmm5, %%tmm3"
        :
        : "r"(left), "r"(static_cast<const u8*>(left) + kPanel * stride), "r"(stride), "r"(right),
          "r"(next), "r"(i64(kBytes))
        : "memory");
  }

  // Two vectors for each of the 32 left columns.
  static INLINE void write(U32 (*sums)[2]) {
    asm volatile(
        "tilestored %%tmm0, (%0,%2); tilestored %%tmm1, 64(%0,%2);"
        "tilestored %%tmm2, (%1,%2); tilestored %%tmm3, 64(%1,%2)"
        :
        : "r"(sums), "r"(sums + kPanel), "r"(i64(sizeof *sums))
        : "memory");
#endif
  }
};

}  // namespace
}  // namespace kernels
