// Screens a band of genotypes, by the counts of their levels.
#pragma once

#include "dosages.hpp"

namespace kernels {
namespace {

constexpr i64 kListedBytes = 2 << 20;  // at most, for a block of left columns
constexpr double kFloatSlack = 2e-6;   // of a correlation, from exact covariances

// A column's gaps, its ones and its twos. If it has more twos than zeros, those change places,
// which only changes the sign of a correlation.
struct ListedDosages {
  const u16* places;
  u16 n[3];

  static i64 room(i64 rows) { return rows + 4 * kListStep; }

  void list(const Dosages& side, i64 column, i64 rows, u16*& to) {
    auto word = [&](i64 w) { return DosageWord(side, column, rows, w); };
    auto zeros = [&](i64 w) { return side.bits[column * side.words + w] & ~word(w).some; };
    i64 surplus = 0;
    for (i64 w = 0; w < ceil_div(rows, 64); ++w)
      surplus += __builtin_popcountll(word(w).twos) - __builtin_popcountll(zeros(w));
    places = to;
    n[0] = u16(list_rows(rows, [&](i64 w) { return word(w).gaps; }, to));
    n[1] = u16(list_rows(rows, [&](i64 w) { return word(w).some & ~word(w).twos; }, to));
    n[2] = u16(list_rows(rows, [&](i64 w) { return surplus > 0 ? zeros(w) : word(w).twos; }, to));
  }
};

// Of a vector of pairs on their shared rows: the rows with at least 1 and with 2 in each column,
// and with each two of those in both.
struct SharedCounts {
  U16 rows, left[2], right[2], both[2][2];
};

// Of half of the lanes: the rows times `both`, less the product of a and b. It is exact.
INLINE F32 centred(int half, U16 rows, U16 both, U16 a, U16 b) {
  auto at = [=](U16 v) { return I16(half ? U32(v) >> 16 : U32(v) & 0xffff); };
  return __builtin_convertvector(
      multiply_halves(at(rows), at(both)) - multiply_halves(at(a), at(b)), F32);
}

// Negative where the squared correlation is above `least`.
INLINE F32 shortfall(const SharedCounts& s, int half, float least) {
  const U16 x = s.left[0] + s.left[1], y = s.right[0] + s.right[1];
  const U16 xy = s.both[0][0] + s.both[0][1] + s.both[1][0] + s.both[1][1];
  const F32 covariance = centred(half, s.rows, xy, x, y);
  return least * centred(half, s.rows, x + 2 * s.left[1], x, x) *
             centred(half, s.rows, y + 2 * s.right[1], y, y) -
         covariance * covariance;
}

// The same for ranks, which step up at each level by half the rows of that level and of the last.
INLINE F32 shortfall_of_ranks(const SharedCounts& s, int half, float least) {
  auto step = [&](const U16* at_least, int k) {
    const U32 rows = U32(k ? at_least[0] : s.rows - at_least[1]);
    return __builtin_convertvector(I32(half ? rows >> 16 : rows & 0xffff), F32) * 0x1p-13f;
  };
  auto covariance = [&](const U16* a, const U16* b, auto both) {
    F32 sum{};
    FOR_UNROLLED (int i = 0; i < 2; ++i)
      FOR_UNROLLED (int j = 0; j < 2; ++j)
        sum += step(a, i) * step(b, j) * centred(half, s.rows, both(i, j), a[i], b[j]);
    return sum;
  };
  auto variance = [&](const U16* a) {
    return covariance(a, a, [=](int i, int j) { return a[i | j]; });
  };
  const F32 both = covariance(s.left, s.right, [&](int i, int j) { return s.both[i][j]; });
  return least * variance(s.left) * variance(s.right) - both * both;
}

// A bit for each column whose squared correlation with the left one may reach `least`.
template <bool Ranked>
INLINE u64 may_reach(const ListedDosages& left, const DosageGroup& group, float least) {
  const u16* places = left.places;
  DosageGroup::Counts in[3][2];
  FOR_UNROLLED (int k = 0; k < 3; ++k) group.count(places, left.n[k], in[k]);
  u64 bits = 0;
  FOR_UNROLLED (int v = 0; v < 2; ++v) {
    const auto &lost = in[0][v], &one = in[1][v], &two = in[2][v];
    const U16 twos = left.n[2] - two.gaps;
    const SharedCounts counts{load<U16>(group.present + v * kShorts) - left.n[0] + lost.gaps,
                              {left.n[1] - one.gaps + twos, twos},
                              {load<U16>(group.some + v * kShorts) - lost.some,
                               load<U16>(group.twos + v * kShorts) - lost.twos},
                              {{one.some + two.some, one.twos + two.twos}, {two.some, two.twos}}};
    FOR_UNROLLED (int half = 0; half < 2; ++half) {
      const F32 lacking =
          Ranked ? shortfall_of_ranks(counts, half, least) : shortfall(counts, half, least);
      bits |= u64(set_signs(U32(lacking))) << (2 * v + half) * kLanes;
    }
  }
  return bits;
}

// Left column i meets the right columns [starts[i], ends[i]), and both bounds ascend. One that does
// not fit is proposed.
Output screen_dosages(Dosages left, Dosages right, i64 rows, In<i64> starts, In<i64> ends,
                      double rho, bool ranked, Output out) {
  REQUIRE(left.has(rows) && right.has(rows) && starts.shape[0] == left.n &&
          ends.shape[0] == left.n);
  const i64 room = ListedDosages::room(rows), block = smaller(left.n, kListedBytes / 2 / room);
  const double lowered = larger(0.0, rho - kFloatSlack);
  const float least = float(lowered * lowered);
  DosageGroup group(right, rows);
  Buffer<ListedDosages> listed(block);
  Buffer<u16> places(block * room);
  for (i64 top = 0; top < left.n; top += block) {
    const i64 end = smaller(left.n, top + block);
    u16* next = places;
    for (i64 i = top; i < end; ++i) listed[i - top].list(left, i, rows, next);
    for (i64 first = starts[top], lowest = top; first < ends[end - 1]; first += kDosageGroup) {
      group.hold(first);
      while (ends[lowest] <= first) ++lowest;
      for (i64 i = lowest; i < end && starts[i] < first + kDosageGroup; ++i) {
        u64 bits = left.fits[i] ? group.misfits : ~u64(0);
        if (left.fits[i])
          bits |= ranked ? may_reach<true>(listed[i - top], group, least)
                         : may_reach<false>(listed[i - top], group, least);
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
