// Screens a band of columns whose values are 0, 1 or 2 above their least, as genotypes are.
//
// Most rows of a left column have its commonest value, and add nothing to any sum. So it lists the
// others, and adds up just those rows of a group of right columns, a few vectors for each row.
#pragma once

#include "columns/values.hpp"
#include "common/dosages.hpp"
#include "products/byte_dots.hpp"

namespace kernels {
namespace {

// A column's words mean nothing unless it fits.
struct Dosages {
  static constexpr int kGiven = 2;
  In<u64, 2> bits;
  In<u8> fits;
  i64 n = bits.shape[0], words = bits.shape[1];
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

constexpr int kDosageGroup = 2 * kShorts;  // right columns
constexpr i64 kMostDosageRows = 8191;      // so that 16 bits hold a row's place and every sum
constexpr i64 kListedBytes = 2 << 20;      // at most, for a block of left columns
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

// A left column's gaps, its ones and its twos. If it has more twos than zeros, those change places,
// which only changes the sign of a correlation.
struct ListedDosages {
  const u16* places;  // eight times each row, with the row after the last as padding
  u16 n[3];

  // Returns the end of what it wrote.
  u16* list(const Dosages& side, i64 column, i64 rows, u16* to) {
    u64 sets[4][kMostDosageRows / 64 + 1];
    const i64 words = ceil_div(rows, 64);
    i64 surplus = 0;
    for (i64 w = 0; w < words; ++w) {
      const DosageWord own(side, column, rows, w);
      sets[0][w] = own.gaps;
      sets[1][w] = own.some & ~own.twos;
      sets[2][w] = own.twos;
      sets[3][w] = side.bits[column * side.words + w] & ~own.some;
      surplus += __builtin_popcountll(sets[2][w]) - __builtin_popcountll(sets[3][w]);
    }
    places = to;
    for (int k = 0; k < 3; ++k) {
      const u64* set = sets[k + (k == 2 && surplus > 0)];
      i64 count = 0;
      for (i64 w = 0; w < words; ++w) count += list_bits<8>(set[w], 64 * w, to + count);
      for (int spare = 0; spare < kListStep; ++spare) to[count + spare] = u16(8 * rows);
      to += ceil_div(n[k] = u16(count), kListStep) * kListStep;
    }
    return to;
  }
};

// Right columns by rows. Of a vector's 32-bit lanes, the low halves hold the earlier columns.
class DosageGroup {
 public:
  DosageGroup(const Dosages& side, i64 rows)
      : side_(side), rows_(rows), cells_(2 * (padded_rows(rows) + 1)) {}

  u64 misfits = 0;

  void hold(i64 first) {
    u16 present[kDosageGroup] = {}, sums[kDosageGroup] = {}, squares[kDosageGroup] = {};
    misfits = 0;
    for (i64 top = 0; top < rows_; top += 64) {
      u16 parts[4][3][kDosageGroup];
      for (int c = 0; c < kDosageGroup; ++c) {
        const i64 column = smaller(first + c, side_.n - 1);
        const int lane = c / kShorts * kShorts + c % kLanes * 2 + c % kShorts / kLanes;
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
    std::memcpy(present_, present, sizeof present);
    std::memcpy(sums_, sums, sizeof sums);
    std::memcpy(squares_, squares, sizeof squares);
  }

  // A bit for each column whose squared correlation with the left one may reach `least`.
  INLINE u64 may_reach(const ListedDosages& left, float least) const {
    const u16* places = left.places;
    Counts in[3][2];
    FOR_UNROLLED (int k = 0; k < 3; ++k) count(places, left.n[k], in[k]);
    u64 bits = 0;
    FOR_UNROLLED (int v = 0; v < 2; ++v) {
      const Counts &lost = in[0][v], &one = in[1][v], &two = in[2][v];
      const U16 ones = left.n[1] - one.gaps, twos = left.n[2] - two.gaps;
      const U16 sums[] = {present_[v] - left.n[0] + lost.gaps,
                          ones + 2 * twos,
                          ones + 4 * twos,
                          sums_[v] - lost.some - lost.twos,
                          squares_[v] - lost.some - 3 * lost.twos,
                          one.some + one.twos + 2 * (two.some + two.twos)};
      FOR_UNROLLED (int half = 0; half < 2; ++half) {
        auto at = [&](int k) { return I16(half ? U32(sums[k]) >> 16 : U32(sums[k]) & 0xffff); };
        auto centred = [&](int both, int a, int b) {
          return __builtin_convertvector(
              multiply_halves(at(0), at(both)) - multiply_halves(at(a), at(b)), F32);
        };
        const F32 covariance = centred(5, 1, 3), variances = centred(2, 1, 1) * centred(4, 3, 3);
        bits |= u64(set_signs(U32(least * variances - covariance * covariance)))
                << (2 * v + half) * kLanes;
      }
    }
    return bits;
  }

 private:
  struct Counts {
    U16 some, twos, gaps;
  };

  // On listed rows, past which it moves. Each count first includes those in the fields above it.
  INLINE void count(const u16*& places, i64 n, Counts (&out)[2]) const {
    const char* cells = reinterpret_cast<const char*>(&cells_[0]);
    out[0] = out[1] = Counts{U16{}, U16{}, U16{}};
    for (const u16* end = places + n; places < end; places += kListStep) {
      U16 fields[2] = {};
      FOR_UNROLLED (int k = 0; k < kListStep; ++k)
        FOR_UNROLLED (int v = 0; v < 2; ++v)
          pin(fields[v] += load<U16>(cells + i64(places[k]) * (kBytes / 4) + v * kBytes));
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

  const Dosages side_;
  const i64 rows_;
  Buffer<U16> cells_;  // in three fields: at least 1, 2, and a gap
  U16 present_[2], sums_[2], squares_[2];
};

// Left column i meets the right columns [starts[i], ends[i]), and both bounds ascend. One that does
// not fit is proposed.
Output screen_dosages(Dosages left, Dosages right, i64 rows, In<i64> starts, In<i64> ends,
                      double rho, Output out) {
  REQUIRE(8 * left.words == kDosageLevels * plane_bytes(rows) && right.words == left.words);
  REQUIRE(rows <= kMostDosageRows && starts.shape[0] == left.n && ends.shape[0] == left.n);
  const i64 room = rows + 4 * kListStep, block = smaller(left.n, kListedBytes / 2 / room);
  const float least = float(rho * rho * (1 - 1e-6));
  DosageGroup group(right, rows);
  Buffer<ListedDosages> listed(block);
  Buffer<u16> places(block * room);
  for (i64 top = 0; top < left.n; top += block) {
    const i64 end = smaller(left.n, top + block);
    u16* next = places;
    for (i64 i = top; i < end; ++i) next = listed[i - top].list(left, i, rows, next);
    for (i64 first = starts[top], lowest = top; first < ends[end - 1]; first += kDosageGroup) {
      group.hold(first);
      while (ends[lowest] <= first) ++lowest;
      for (i64 i = lowest; i < end && starts[i] < first + kDosageGroup; ++i) {
        u64 bits = left.fits[i] ? group.may_reach(listed[i - top], least) | group.misfits : ~u64(0);
        bits &= ~u64(0) << larger<i64>(starts[i] - first, 0);
        bits &= ~u64(0) >> (64 - smaller<i64>(ends[i] - first, kDosageGroup));
        for (; bits; bits &= bits - 1) emit(out, i, first + __builtin_ctzll(bits));
      }
    }
  }
  return out;
}

}  // namespace
}  // namespace kernels
