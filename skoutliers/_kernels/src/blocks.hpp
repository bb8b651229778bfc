// Reads 16 rows of 16 columns at a time, from a table of any layout.
#pragma once

#include "numbers.hpp"

namespace kernels {
namespace {

constexpr int kBlockCells = kPanel * kPanel;

// Writes to[c * to_stride + r] = from(r)[c] for cells of four bytes, for the first `width` columns.
template <class From>
INLINE void transpose_block(From from, int width, float* to, i64 to_stride) {
  for (int top = 0; top < kPanel; top += kLanes)
    for (int left = 0; left < width; left += kLanes) {
      F32 v[kLanes];
      FOR_UNROLLED (int r = 0; r < kLanes; ++r) v[r] = load<F32>(from(top + r) + left);
      transpose(v);
      FOR_UNROLLED (int c = 0; c < kLanes; ++c)
        if (left + c < width) store(to + (left + c) * to_stride + top, v[c]);
    }
}

// Lanes past the table's last column repeat it, and so do rows past its last row.
class BlockReader {
 public:
  const char* from[kPanel];

  BlockReader() = default;
  BlockReader(const Table& table, i64 first) : rows_(table.rows), step_(table.row_stride) {
    for (int l = 0; l < kPanel; ++l) {
      from[l] = table.data + table.columns[smaller(first + l, table.n - 1)] * table.column_stride;
      const i64 place = (from[l] - from[0]) / size_of(table.type);
      adjacent_ &= place == l;
      near_ &= place >= 0 && place < 2 * kPanel;
      places_[l] = u16(place);
      wanted_ |= u32(1) << (place & 31);
      // An address may lie anywhere in its line, so none is more than a line after the last.
      const char* last = l ? lines_[n_lines_ - 1] : nullptr;
      if (!l || u64(from[l] - last) >= 128) {
        if (l && from[l - 1] != last) lines_[n_lines_++] = from[l - 1];
        lines_[n_lines_++] = from[l];
      } else if (from[l] - last >= 64) {
        lines_[n_lines_++] = last + 64;
      }
    }
    if (lines_[n_lines_ - 1] != from[kPanel - 1]) lines_[n_lines_++] = from[kPanel - 1];
    if (step_ >= 0 && step_ <= 64) n_lines_ = 0;
  }

  // Hardware prefetchers do not follow a stride of a whole row.
  INLINE void prefetch(i64 row) const {
    const i64 at = smaller(row, rows_ - 1) * step_;
    for (int k = 0; k < n_lines_; ++k) __builtin_prefetch(lines_[k] + at, 0, 2);
  }

  template <class T>
  INLINE void read(i64 top, T* __restrict block, bool fetch_ahead = true) const {
    if (sizeof(T) == 4 && step_ == 4 && top + kPanel <= rows_) {
      auto column = [&](int l) { return reinterpret_cast<const float*>(from[l]) + top; };
      return transpose_block(column, kPanel, reinterpret_cast<float*>(block), kPanel);
    }
    for (int r = 0; r < kPanel; ++r, block += kPanel) {
      if (fetch_ahead) prefetch(top + r + kRowsAhead);
      const i64 at = smaller(top + r, rows_ - 1) * step_;
      if (adjacent_)
        std::memcpy(block, from[0] + at, kPanel * sizeof(T));
      else if (!near_ || !pick(from[0] + at, block))
        FOR_UNROLLED (int l = 0; l < kPanel; ++l) block[l] = load<T>(from[l] + at);
    }
  }

  // Where a column's first value is, or else its last gap.
  template <class T>
  const char* first_present(int lane) const {
    i64 r = 0;
    while (r + 1 < rows_ && is_gap(load<T>(from[lane] + r * step_))) ++r;
    return from[lane] + r * step_;
  }

 private:
  // A row's cells that lie among 32 neighbours, by one permutation. False if there is none for T.
  template <class T>
  INLINE bool pick([[maybe_unused]] const char* row, [[maybe_unused]] T* to) const {
#ifdef __AVX512BW__
    const __m256i places = load<__m256i>(places_);
    if constexpr (sizeof(T) == 4) {
      const __m512i low = _mm512_maskz_loadu_epi32(__mmask16(wanted_), row);
      const __m512i high = _mm512_maskz_loadu_epi32(__mmask16(wanted_ >> 16), row + 64);
      store(to, _mm512_permutex2var_epi32(low, _mm512_cvtepu16_epi32(places), high));
    } else if constexpr (sizeof(T) <= 2) {
      const __m512i cells = sizeof(T) == 2
                                ? _mm512_maskz_loadu_epi16(wanted_, row)
                                : _mm512_cvtepu8_epi16(_mm256_maskz_loadu_epi8(wanted_, row));
      const __m256i picked =
          _mm512_castsi512_si256(_mm512_permutexvar_epi16(_mm512_castsi256_si512(places), cells));
      if constexpr (sizeof(T) == 2)
        store(to, picked);
      else
        store(to, _mm256_cvtepi16_epi8(picked));
    }
    return sizeof(T) <= 4;
#else
    return false;
#endif
  }

  static constexpr i64 kRowsAhead = 24;
  i64 rows_, step_;
  bool adjacent_ = true, near_ = true;
  u16 places_[kPanel];             // of the columns in a row, from the first
  u32 wanted_ = 0;                 // the same as bits
  const char* lines_[2 * kPanel];  // one address in each cache line of the first row
  int n_lines_ = 0;
};

}  // namespace
}  // namespace kernels
