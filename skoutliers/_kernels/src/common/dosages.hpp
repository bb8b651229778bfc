// Columns with the three levels 0, 1 and 2, as genotypes have, on packed bits.
//
// A column is three planes of bits, one after another: present, at least 1, and 2. A plane has a
// bit for each row, and zeros up to a multiple of 512.
#pragma once

#include "simd.hpp"

namespace kernels {
namespace {

constexpr int kDosageLevels = 3;
constexpr u32 kLowNibbles = 0x0f0f0f0f;

INLINE i64 plane_bytes(i64 rows) { return ceil_div(rows, 512) * 64; }

// In each lane: rows[i][j] counts the bits that plane i of one column shares with plane j of
// another.
struct DosageLanes {
  U32 rows[kDosageLevels][kDosageLevels] = {};

  // a(word, half, plane) and b(...) have a half of each byte of a word in its low nibble. The first
  // has zeros above it.
  template <class Left, class Right>
  INLINE DosageLanes(i64 words, Left a, Right b) {
    constexpr i64 kWordsInBytes = 15;  // whose counts stay below 128
    for (i64 first = 0; first < words; first += kWordsInBytes) {
      U32 bytes[kDosageLevels][kDosageLevels] = {};
      for (i64 w = first, end = smaller(words, first + kWordsInBytes); w < end; ++w) {
        // Whole batches of rows are often missing.
        if (!any(U64((a(w, 0, 0) & b(w, 0, 0)) | (a(w, 1, 0) & b(w, 1, 0))))) continue;
        FOR_UNROLLED (int half = 0; half < 2; ++half) {
          const U32 theirs[] = {b(w, half, 0), b(w, half, 1), b(w, half, 2)};
          FOR_UNROLLED (int i = 0; i < kDosageLevels; ++i) {
            const U32 own = a(w, half, i);
            FOR_UNROLLED (int j = 0; j < kDosageLevels; ++j)
              pin(bytes[i][j] += count_nibbles(own & theirs[j]));
          }
        }
      }
      FOR_UNROLLED (int i = 0; i < kDosageLevels; ++i)
        FOR_UNROLLED (int j = 0; j < kDosageLevels; ++j)
          rows[i][j] = add_dot4(rows[i][j], bytes[i][j], U32{} + 0x01010101u);
    }
  }
};

// On the rows that two columns share: rows[i][j] have at least level i in one and j in the other.
struct DosageCounts {
  i64 rows[kDosageLevels][kDosageLevels];

  INLINE DosageCounts(const char* a, const char* b, i64 n_rows) {
    const i64 stride = plane_bytes(n_rows);
    auto word = [=](const char* column, i64 w, int half, int plane) {
      return load<U32>(column + plane * stride + w * kBytes) >> 4 * half;
    };
    const DosageLanes lanes(
        ceil_div(n_rows, 8 * kBytes), [=](auto... at) { return word(a, at...) & kLowNibbles; },
        [=](auto... at) { return word(b, at...); });
    FOR_UNROLLED (int i = 0; i < kDosageLevels; ++i)
      FOR_UNROLLED (int j = 0; j < kDosageLevels; ++j) rows[i][j] = add_lanes(lanes.rows[i][j]);
  }

  // The rows with exactly these levels.
  INLINE i64 cell(int i, int j) const {
    auto at = [&](int i, int j) { return larger(i, j) < kDosageLevels ? rows[i][j] : 0; };
    return at(i, j) - at(i + 1, j) - at(i, j + 1) + at(i + 1, j + 1);
  }
};

}  // namespace
}  // namespace kernels
