// Columns with the three levels 0, 1 and 2, as genotypes have, on packed bits.
//
// A column is three planes of bits, one after another: present, at least 1, and 2. A plane has a
// bit for each row, and zeros up to a multiple of 512.
#pragma once

#include "simd.hpp"

namespace kernels {
namespace {

constexpr int kDosageLevels = 3;

constexpr i64 kPlaneRows = 512;

INLINE i64 plane_bytes(i64 rows) { return ceil_div(rows, kPlaneRows) * (kPlaneRows / 8); }

// On the rows that two columns share: rows[i][j] have at least level i in one and j in the other.
struct DosageCounts {
  i64 rows[kDosageLevels][kDosageLevels] = {};

  INLINE DosageCounts(const char* a, const char* b, i64 n_rows) {
#ifdef __POPCNT__
    if (n_rows <= kPlaneRows) {  // too few to pay for adding up the lanes of vectors
      FOR_UNROLLED (int i = 0; i < kDosageLevels; ++i) {
        i64 sums[kDosageLevels] = {};
        FOR_UNROLLED (int at = 0; at < kPlaneRows / 8; at += 8) {
          FOR_UNROLLED (int j = 0; j < kDosageLevels; ++j)
            sums[j] += __builtin_popcountll(load<u64>(a + i * kPlaneRows / 8 + at) &
                                            load<u64>(b + j * kPlaneRows / 8 + at));
          // Or GCC loads every word first, and keeps them on the stack.
          asm volatile("" : "+r"(sums[0]), "+r"(sums[1]), "+r"(sums[2]), "+r"(b));
        }
        FOR_UNROLLED (int j = 0; j < kDosageLevels; ++j) rows[i][j] = sums[j];
      }
      return;
    }
#endif
    constexpr i64 kRunBytes = 15 * kBytes;  // whose counts stay below 128
    const i64 stride = plane_bytes(n_rows), size = ceil_div(n_rows, 8);
    U32 lanes[kDosageLevels * kDosageLevels] = {};
    for (i64 first = 0; first < size; first += kRunBytes) {
      U32 bytes[kDosageLevels][kDosageLevels] = {};
      for (i64 at = first, end = smaller(size, first + kRunBytes); at < end; at += kBytes) {
        // Whole batches of rows are often missing.
        if (!any(load<U64>(a + at) & load<U64>(b + at))) continue;
        FOR_UNROLLED (int shift = 0; shift < 8; shift += 4) {
          U32 theirs[kDosageLevels];
          FOR_UNROLLED (int j = 0; j < kDosageLevels; ++j)
            theirs[j] = load<U32>(b + j * stride + at) >> shift;
          FOR_UNROLLED (int i = 0; i < kDosageLevels; ++i) {
            const U32 own = load<U32>(a + i * stride + at) >> shift & 0x0f0f0f0f;
            FOR_UNROLLED (int j = 0; j < kDosageLevels; ++j)
              pin(bytes[i][j] += count_nibbles(own & theirs[j]));
          }
        }
      }
      FOR_UNROLLED (int k = 0; k < kDosageLevels * kDosageLevels; ++k)
        lanes[k] =
            add_dot4(lanes[k], bytes[k / kDosageLevels][k % kDosageLevels], U32{} + 0x01010101u);
    }
    u32 sums[kDosageLevels * kDosageLevels];
    add_lanes({lanes[0], lanes[1], lanes[2], lanes[3]}, sums);
    add_lanes({lanes[4], lanes[5], lanes[6], lanes[7]}, sums + 4);
    sums[8] = add_lanes(lanes[8]);
    FOR_UNROLLED (int k = 0; k < kDosageLevels * kDosageLevels; ++k)
      rows[k / kDosageLevels][k % kDosageLevels] = sums[k];
  }

  // The rows with exactly these levels.
  INLINE i64 cell(int i, int j) const {
    auto at = [&](int i, int j) { return larger(i, j) < kDosageLevels ? rows[i][j] : 0; };
    return at(i, j) - at(i + 1, j) - at(i, j + 1) + at(i + 1, j + 1);
  }
};

}  // namespace
}  // namespace kernels
