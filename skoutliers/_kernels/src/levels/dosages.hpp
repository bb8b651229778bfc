// Columns whose values are 0, 1 or 2 above their least, as genotypes are, and the counts of the
// rows on which two of them have each pair of levels.
//
// Most rows of a column have its commonest value. So one column lists its other rows, and adds up
// just those rows of a group of partners, a few vectors for each row.
#pragma once

#include "columns/values.hpp"
#include "common/dosages.hpp"
#include "products/byte_dots.hpp"

namespace kernels {
namespace {

constexpr i64 kMostDosageRows = 8191;  // so that 16 bits hold a row's place and every sum

// A column's words mean nothing unless it fits.
struct Dosages {
  static constexpr int kGiven = 2;
  In<u64, 2> bits;
  In<u8> fits;
  i64 n = bits.shape[0], words = bits.shape[1];

  bool has(i64 rows) const {
    return 8 * words == kDosageLevels * plane_bytes(rows) && rows <= kMostDosageRows;
  }
};

template <class Real>
bool pack_column(Real* x, i64 rows, u64* bits) {
  Real least[kRowStep];
  for (i64 r = rows; r < padded_rows(rows); ++r) x[r] = __builtin_nan("");
  for (int k = 0; k < kRowStep; ++k) least[k] = __builtin_inf();
  for (i64 top = 0; top < rows; top += kRowStep)
    FOR_LANES (int k = 0; k < kRowStep; ++k) least[k] = smaller(x[top + k], least[k]);
  for (int half = kRowStep / 2; half; half /= 2)
    for (int k = 0; k < half; ++k) least[k] = smaller(least[k], least[k + half]);
  // Beside a whole number of this size, a difference of 1 or 2 is not the result of rounding.
  const Real origin = least[0];
  if (!(origin > -0x1p20f && origin < 0x1p20f && origin == Real(i32(origin)))) return false;
  const i64 stride = plane_bytes(rows) / 8;
  bool fits = true;
  for (i64 top = 0; top < rows; top += kRowStep, ++bits) {
    alignas(64) u32 differs[4][kRowStep];
    FOR_LANES (int k = 0; k < kRowStep; ++k) {
      const Real value = x[top + k];
      differs[0][k] = -u32(value != origin);
      differs[1][k] = -u32(value != origin + 1);
      differs[2][k] = -u32(value != origin + 2);
      differs[3][k] = -u32(value != value);
    }
    u64 is[4] = {};
    FOR_UNROLLED (int level = 0; level < 4; ++level)
      FOR_UNROLLED (int k = 0; k < kRowStep; k += kLanes)
        is[level] |= u64(clear_signs(load<U32>(differs[level] + k))) << k;
    bits[0] = is[3];
    bits[stride] = is[1] | is[2];
    bits[2 * stride] = is[2];
    fits &= is[3] == (is[0] | is[1] | is[2]);
  }
  return fits;
}

void pack_dosages(const Table& table, Out<u64, 2> bits, Out<u8> fits) {
  const i64 words = kDosageLevels * plane_bytes(table.rows) / 8;
  REQUIRE(bits.shape[0] == table.n && bits.shape[1] == words && fits.shape[0] == table.n);
  std::memset(bits, 0, table.n * words * sizeof(u64));
  with_real(table.type, [&](auto zero) {
    each_column<decltype(zero)>(
        table, [&](i64 c, auto* x) { fits[c] = pack_column(x, table.rows, bits + c * words); });
  });
}

constexpr int kDosageGroup = 2 * kShorts;  // columns
constexpr int kListStep = 16;              // rows that are added in fields of 5 bits

// Of one column, a word of rows.
struct DosageWord {
  u64 gaps, some, twos;

  INLINE DosageWord(const Dosages& side, i64 column, i64 rows, i64 word) {
    const u64* planes = side.bits + column * side.words + word;
    const i64 stride = side.words / kDosageLevels;
    gaps = ~planes[0] & ~u64(0) >> larger<i64>(0, 64 * word + 64 - rows);
    some = planes[stride];
    twos = planes[2 * stride];
  }
};

// Lists eight times each row whose bit is set in word(w), and moves past them. The list is padded
// to whole steps with the row after the last, and one step more is written. Returns how many rows
// it has.
template <class Word>
INLINE i32 list_rows(i64 rows, Word word, u16*& to) {
  i64 count = 0;
  for (i64 w = 0; w < ceil_div(rows, 64); ++w) count += list_bits<8>(word(w), 64 * w, to + count);
  for (int spare = 0; spare < kListStep; ++spare) to[count + spare] = u16(8 * rows);
  to += ceil_div(count, kListStep) * kListStep;
  return i32(count);
}

// Adds up kListStep listed rows of two vectors each.
INLINE void add_step(const U16* rows, const u16* places, U16 (&sums)[2]) {
  const char* bytes = reinterpret_cast<const char*>(rows);
  sums[0] = sums[1] = U16{};
  FOR_UNROLLED (int k = 0; k < kListStep; ++k) {
    i64 place = places[k];
    FOR_UNROLLED (int v = 0; v < 2; ++v) {
      pin(sums[v] += load<U16>(bytes + place * (kBytes / 4) + v * kBytes));
      asm("" : "+r"(place));  // or GCC spends an instruction on the address that both share
    }
  }
}

// A group of columns, by rows. Of a vector's 32-bit lanes, the low halves hold the earlier columns.
class DosageGroup {
 public:
  DosageGroup(const Dosages& side, i64 rows)
      : side_(side), rows_(rows), cells_(2 * (padded_rows(rows) + 1)) {}

  u64 misfits = 0;
  u16 present[kDosageGroup], sums[kDosageGroup], squares[kDosageGroup];

  static int lane_of(int c) {
    return c / kShorts * kShorts + c % kLanes * 2 + c % kShorts / kLanes;
  }

  void hold(i64 first) {
    for (int c = 0; c < kDosageGroup; ++c) present[c] = sums[c] = squares[c] = 0;
    misfits = 0;
    for (i64 top = 0; top < rows_; top += 64) {
      u16 parts[4][3][kDosageGroup];
      for (int c = 0; c < kDosageGroup; ++c) {
        const i64 column = smaller(first + c, side_.n - 1);
        const int lane = lane_of(c);
        const DosageWord own(side_, column, rows_, top / 64);
        misfits |= u64(!side_.fits[column]) << c;
        present[lane] += u16(smaller<i64>(64, rows_ - top) - __builtin_popcountll(own.gaps));
        sums[lane] += u16(__builtin_popcountll(own.some) + __builtin_popcountll(own.twos));
        squares[lane] += u16(__builtin_popcountll(own.some) + 3 * __builtin_popcountll(own.twos));
        FOR_UNROLLED (int k = 0; k < 4; ++k) {
          parts[k][0][lane] = u16(own.some >> 16 * k);
          parts[k][1][lane] = u16(own.twos >> 16 * k);
          parts[k][2][lane] = u16(own.gaps >> 16 * k);
        }
      }
      for (int k = 0; k < 4; ++k)
        for (int v = 0; v < 2; ++v) {
          auto bits = [&](int field, int r) {
            return load<U16>(parts[k][field] + v * kShorts) >> r & 1;
          };
          FOR_UNROLLED (int r = 0; r < 16; ++r)
            cells_[2 * (top + 16 * k + r) + v] = bits(0, r) | bits(1, r) << 5 | bits(2, r) << 10;
        }
    }
    cells_[2 * rows_] = cells_[2 * rows_ + 1] = U16{};
  }

  struct Counts {
    U16 some, twos, gaps;
  };

  // On listed rows, past which it moves. Each count first includes those in the fields above it.
  INLINE void count(const u16*& places, i64 n, Counts (&out)[2]) const {
    out[0] = out[1] = Counts{U16{}, U16{}, U16{}};
    for (const u16* end = places + n; places < end; places += kListStep) {
      U16 fields[2];
      add_step(cells_, places, fields);
      FOR_UNROLLED (int v = 0; v < 2; ++v) {
        out[v].some += fields[v];
        out[v].twos += fields[v] >> 5;
        out[v].gaps += fields[v] >> 10;
      }
    }
    FOR_UNROLLED (int v = 0; v < 2; ++v) {
      out[v].some -= out[v].twos << 5;
      out[v].twos -= out[v].gaps << 5;
    }
  }

 private:
  const Dosages side_;
  const i64 rows_;
  Buffer<U16> cells_;  // in three fields: at least 1, 2, and a gap
};

}  // namespace
}  // namespace kernels
