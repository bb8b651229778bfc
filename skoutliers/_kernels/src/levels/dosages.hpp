// Columns whose values are 0, 1 or 2 above their least, as genotypes are, and the counts of the
// rows on which two of them have each pair of levels.
//
// Most rows of a column have its commonest value. So one column lists its other rows, and adds up
// just those rows of a group of partners, a few vectors for each row.
#pragma once

#include "columns/values.hpp"
#include "common/bits.hpp"
#include "common/dosages.hpp"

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

// The least of the values that `is_open` allows, or else infinity.
template <class Real, class IsOpen>
INLINE Real least_value(const Real* x, i64 rows, IsOpen is_open) {
  constexpr int kStep = kBytes / sizeof(Real);
  VectorOf<Real> least = VectorOf<Real>{} + Real(__builtin_inf());
  for (i64 r = 0; r < rows; r += kStep) {
    const VectorOf<Real> values = load<VectorOf<Real>>(x + r);
    least = is_open(values) ? smaller(values, least) : least;
  }
  Real result = least[0];
  FOR_UNROLLED (int l = 1; l < kStep; ++l) result = smaller(result, least[l]);
  return result;
}

template <class Real>
bool pack_column(Real* x, i64 rows, bool ranked, u64* bits) {
  for (i64 r = rows; r < padded_rows(rows); ++r) x[r] = __builtin_nan("");
  Real levels[kDosageLevels] = {
      least_value(x, rows, [](auto v) { return decltype(v == v){} == 0; })};
  for (int k = 1; k < kDosageLevels; ++k)
    levels[k] = ranked ? least_value(x, rows, [last = levels[k - 1]](auto v) { return v > last; })
                       : levels[0] + Real(k);
  // Beside a whole number of this size, a difference of 1 or 2 is not the result of rounding.
  if (!ranked &&
      !(levels[0] > -0x1p20f && levels[0] < 0x1p20f && levels[0] == Real(i32(levels[0]))))
    return false;
  const i64 stride = plane_bytes(rows) / 8;
  for (i64 top = 0; top < rows; top += kRowStep, ++bits) {
    auto at = [&](int k) {
      return equal_rows(x + top, [&](auto) { return VectorOf<Real>{} + levels[k]; });
    };
    const u64 present = present_rows(x + top), twos = at(2), some = at(1) | twos;
    if (present != (at(0) | some)) return false;
    bits[0] = present;
    bits[stride] = some;
    bits[2 * stride] = twos;
  }
  return true;
}

// If they will be `ranked`, any three values will do.
void pack_dosages(const Table& table, bool ranked, Out<u64, 2> bits, Out<u8> fits) {
  const i64 words = kDosageLevels * plane_bytes(table.rows) / 8;
  REQUIRE(bits.shape[0] == table.n && bits.shape[1] == words && fits.shape[0] == table.n);
  std::memset(bits, 0, table.n * words * sizeof(u64));
  with_real(table.type, [&](auto zero) {
    each_column<decltype(zero)>(table, [&](i64 c, auto* x) {
      fits[c] = !may_be_rounded(table.type, x, table.rows) &&
                pack_column(x, table.rows, ranked, bits + c * words);
    });
  });
}

constexpr int kDosageGroup = 2 * kShorts;  // columns
constexpr int kListStep = 16;              // rows that are added in fields of 5 bits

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
#ifdef __AVX512BW__
    const char* row = bytes + i64(places[k]) * (kBytes / 4);  // too far apart for an index
    asm("" : "+r"(row));
    FOR_UNROLLED (int v = 0; v < 2; ++v) pin(sums[v] += load<U16>(row + v * kBytes));
#else
    i64 place = places[k];
    FOR_UNROLLED (int v = 0; v < 2; ++v) {
      pin(sums[v] += load<U16>(bytes + place * (kBytes / 4) + v * kBytes));
      asm("" : "+r"(place));  // or GCC spends an instruction on the address that both share
    }
#endif
  }
}

// A group of columns, by rows. Of a vector's 32-bit lanes, the low halves hold the earlier columns.
class DosageGroup {
 public:
  DosageGroup(const Dosages& side, i64 rows)
      : side_(side), rows_(rows), cells_(2 * (padded_rows(rows) + 1)) {}

  // Of the rows with at least 1, with 2, and with a gap.
  struct Counts {
    U16 some[2], twos[2], gaps[2];

    INLINE void add(const Counts& other, int sign) {
      FOR_UNROLLED (int v = 0; v < 2; ++v) {
        some[v] += u16(sign) * other.some[v];
        twos[v] += u16(sign) * other.twos[v];
        gaps[v] += u16(sign) * other.gaps[v];
      }
    }
  };

  u64 misfits = 0;
  Counts on_all;

  static int lane_of(int c) {
    return c / kShorts * kShorts + c % kLanes * 2 + c % kShorts / kLanes;
  }

  void hold(i64 first) {
    const i64 stride = side_.words / kDosageLevels;
    const u64* columns[kDosageGroup];
    misfits = 0;
    for (int c = 0; c < kDosageGroup; ++c) {
      const i64 column = smaller(first + c, side_.n - 1);
      const u64* planes = columns[c] = side_.bits + column * side_.words;
      misfits |= u64(!side_.fits[column]) << c;
      i64 counts[kDosageLevels] = {};
      for (i64 w = 0; w < ceil_div(rows_, 64); ++w)
        FOR_UNROLLED (int level = 0; level < kDosageLevels; ++level)
          counts[level] += __builtin_popcountll(planes[level * stride + w]);
      const int v = lane_of(c) / kShorts, lane = lane_of(c) % kShorts;
      on_all.gaps[v][lane] = u16(rows_ - counts[0]);
      on_all.some[v][lane] = u16(counts[1]);
      on_all.twos[v][lane] = u16(counts[2]);
    }
    for (i64 top = 0; top < rows_; top += 32 * kLanes)
      for (int v = 0; v < 2; ++v) {
        F32 words[kFields][2][kLanes];  // of 32 rows each, for the low halves and for the high
        for (int field = 0; field < kFields; ++field)
          for (int half = 0; half < 2; ++half) {
            const i64 at = (field + 1) % kDosageLevels * stride + top / 64;
            F32 block[kLanes];
            FOR_UNROLLED (int l = 0; l < kLanes; ++l)
              block[l] = load<F32>(columns[(2 * v + half) * kLanes + l] + at);
            transpose(block);
            FOR_UNROLLED (int l = 0; l < kLanes; ++l) words[field][half][l] = block[l];
          }
        for (i64 row = top; row < smaller(rows_, top + 32 * kLanes); row += 16) {
          U16 bits[kFields];
          FOR_UNROLLED (int field = 0; field < kFields; ++field) {
            auto of = [&](int half) {
              return U32(words[field][half][(row - top) / 32]) >> int(row % 32);
            };
            bits[field] = U16((of(0) & 0xffff) | of(1) << 16);
          }
          bits[kFields - 1] = ~bits[kFields - 1];
          FOR_UNROLLED (int r = 0; r < 16; ++r) {
            U16 cell{};
            FOR_UNROLLED (int field = 0; field < kFields; ++field) {
              const int to = kFieldBits * field;
              const u16 bit = u16(1 << to);
              cell |= (r < to ? bits[field] << (to - r) : bits[field] >> (r - to)) & bit;
            }
            cells_[2 * (row + r) + v] = cell;
          }
        }
      }
    cells_[2 * rows_] = cells_[2 * rows_ + 1] = U16{};
  }

  // On listed rows, past which it moves. Each count first includes those in the fields above it.
  INLINE Counts count(const u16*& places, i64 n) const {
    Counts out{};
    for (const u16* end = places + n; places < end; places += kListStep) {
      U16 fields[2];
      add_step(cells_, places, fields);
      FOR_UNROLLED (int v = 0; v < 2; ++v) {
        out.some[v] += fields[v];
        out.twos[v] += fields[v] >> kFieldBits;
        out.gaps[v] += fields[v] >> 2 * kFieldBits;
      }
    }
    FOR_UNROLLED (int v = 0; v < 2; ++v) {
      out.some[v] -= out.twos[v] << kFieldBits;
      out.twos[v] -= out.gaps[v] << kFieldBits;
    }
    return out;
  }

 private:
  static constexpr int kFields = 3, kFieldBits = 5;

  const Dosages side_;
  const i64 rows_;
  Buffer<U16> cells_;  // in three fields: at least 1, 2, and a gap
};

}  // namespace
}  // namespace kernels
