// What a column holds: its gaps, a typical value, and whether its values are small whole numbers.
#pragma once

#include "common/bits.hpp"
#include "reader.hpp"

namespace kernels {
namespace {

// A bit for each of kRowStep values: whether it equals what `wanted` makes of its vector.
template <class Real, class Wanted>
INLINE u64 equal_rows(const Real* x, Wanted wanted) {
  u64 bits = 0;
  FOR_UNROLLED (int r = 0; r < kRowStep; r += kBytes / sizeof(Real)) {
    const auto values = load<VectorOf<Real>>(x + r);
    bits |= u64(equal_lanes(values, wanted(values))) << r;
  }
  return bits;
}

template <class Real>
INLINE u64 present_rows(const Real* x) {
  return equal_rows(x, [](auto values) { return values; });
}

// Lists the rows of the gaps, column after column, and counts them.
void list_gaps(const Table& table, Out<i32> listed, Out<i64> counts) {
  REQUIRE(listed.shape[0] >= table.n * table.rows + kSpareBits && counts.shape[0] == table.n);
  i32* rows = listed;
  with_real(table.type, [&](auto zero) {
    each_column<decltype(zero)>(table, [&](i64 c, auto* x) {
      const i32* first = rows;
      for (i64 r = table.rows; r < padded_rows(table.rows); ++r) x[r] = 0;
      for (i64 top = 0; top < table.rows; top += kRowStep)
        rows += list_bits(~present_rows(x + top), top, rows);
      counts[c] = rows - first;
    });
  });
}

template <class Real>
bool may_be_rounded(Type type, const Real* x, i64 n) {
  if (type != Type::i64 && type != Type::u64) return false;
  i32 large = 0;
  for (i64 k = 0; k < n; ++k) large |= __builtin_fabs(x[k]) >= 0x1p53;
  return large;
}

// A value of the column near its middle: the median of a few that are present, or else 0.
template <class Real>
Real typical_value(const Real* x, i64 rows) {
  constexpr int kDrawn = 7;
  Real drawn[kDrawn];
  int n = 0;
  for (i64 k = 0, r = 0; k < kDrawn; ++k, ++r) {
    r = larger(r, k * rows / kDrawn);
    while (r < rows && x[r] != x[r]) ++r;
    if (r >= rows) break;
    drawn[n++] = x[r];
  }
  if (n && n % 2 == 0) --n;  // so that a column's negation gets the negated value
  for (int a = 1; a < n; ++a)
    for (int b = a; b > 0; --b) {
      const Real low = smaller(drawn[b - 1], drawn[b]), high = larger(drawn[b - 1], drawn[b]);
      drawn[b - 1] = low;
      drawn[b] = high;
    }
  return n ? drawn[n / 2] : 0;
}

constexpr i32 kSmallest = -32768;  // marks a gap among small whole numbers

struct Range {
  i32 low, high;
  bool whole;
};

// Writes x - origin, and is `whole` if that is a whole number of 16 bits in every row.
template <class Real>
Range as_small_numbers(const Real* __restrict x, i64 rows, Real origin, i16* __restrict out) {
  const Real exact = sizeof(Real) == 4 ? Real(0x1p23) : Real(0x1p52), most = -(kSmallest + 1);
  if (!(origin > -exact && origin < exact && origin == Real(i64(origin)))) return {0, 0, false};
  using Vector = VectorOf<Real>;
  constexpr int kStep = kBytes / sizeof(Real);
  const Vector zero{}, rounder = zero + Real(1.5) * exact;
  Vector low{}, high{}, error{};
  auto take = [&](const Real* from, i16* to) __attribute__((always_inline)) {
    Real steps[kRowStep];
    for (int r = 0; r < kRowStep; r += kStep) {
      // `smaller` and `larger` give their second argument in a gap.
      const Vector value = load<Vector>(from + r), step = (value - origin + rounder) - rounder;
      const Vector lost = (origin + step) - value;
      error = larger(larger(lost, -lost), error);
      low = smaller(step, low);
      high = larger(step, high);
      store(steps + r, smaller(larger(step, zero + Real(kSmallest)), zero + most));
    }
    for (int r = 0; r < kRowStep; ++r) to[r] = i16(i32(steps[r]));
  };
  i64 first = 0;
  for (; first + kRowStep <= rows; first += kRowStep) {
    take(x + first, out + first);
    if (any(U64(error > 0))) return {0, 0, false};
  }
  if (first < rows) {
    Real last[kRowStep];
    i16 small[kRowStep];
    for (int r = 0; r < kRowStep; ++r) last[r] = origin;
    std::memcpy(last, x + first, (rows - first) * sizeof(Real));
    take(last, small);
    std::memcpy(out + first, small, (rows - first) * sizeof(i16));
  }
  Real least = 0, largest = 0;
  FOR_UNROLLED (int l = 0; l < kStep; ++l) {
    least = smaller(least, low[l]);
    largest = larger(largest, high[l]);
  }
  if (any(U64(error > 0)) || least < -most || largest > most) return {0, 0, false};
  return {i32(least), i32(largest), true};
}

}  // namespace
}  // namespace kernels
