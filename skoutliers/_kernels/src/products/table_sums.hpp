// Adding up the entries of tables of bytes, which the two products by look-ups have in common.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

// A code names an entry of its table, in the upper six bits of a byte. A word has a run of codes.
constexpr int kRunCodes = 8, kCodeBits = 6, kCodeShift = 8 - kCodeBits, kEntries = 1 << kCodeBits;

constexpr int rows_in_a_code(int bits) { return kCodeBits / bits; }
constexpr i64 run_rows(int bits) { return kRunCodes * rows_in_a_code(bits); }

// Adds the entries that a run's codes name. The tables are [kRunCodes][kEntries][Parts].
template <int Parts>
INLINE void add_entries(const U8* tables, u64 codes, U8 (&bytes)[Parts]) {
  FOR_UNROLLED (int k = 0; k < kRunCodes; ++k) {
    const u8* entry = reinterpret_cast<const u8*>(tables + k * kEntries * Parts) +
                      (codes >> 8 * k & 255) * (Parts * kBytes >> kCodeShift);
    FOR_UNROLLED (int p = 0; p < Parts; ++p) bytes[p] += load<U8>(entry + p * kBytes);
  }
}

// Adds up vectors of bytes in 16 bits, without unpacking them.
struct ByteSums {
  U16 whole, upper;  // of two bytes taken as one number, and of the upper byte alone

  INLINE void add(U8 bytes) {
    whole += U16(bytes);
    upper += U16(bytes) >> 8;
  }

  INLINE U16 lower() const { return whole - (upper << 8); }
};

}  // namespace
}  // namespace kernels
