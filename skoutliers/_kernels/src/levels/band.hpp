// Screens a band of genotypes, by the counts of their levels.
#pragma once

#include "dosages.hpp"

namespace kernels {
namespace {

constexpr i64 kListedBytes = 2 << 20;  // at most, for a block of left columns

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

// A bit for each column whose squared correlation with the left one may reach `least`.
INLINE u64 may_reach(const ListedDosages& left, const DosageGroup& group, float least) {
  const u16* places = left.places;
  DosageGroup::Counts in[3][2];
  FOR_UNROLLED (int k = 0; k < 3; ++k) group.count(places, left.n[k], in[k]);
  u64 bits = 0;
  FOR_UNROLLED (int v = 0; v < 2; ++v) {
    const auto &lost = in[0][v], &one = in[1][v], &two = in[2][v];
    const U16 ones = left.n[1] - one.gaps, twos = left.n[2] - two.gaps;
    const U16 sums[] = {load<U16>(group.present + v * kShorts) - left.n[0] + lost.gaps,
                        ones + 2 * twos,
                        ones + 4 * twos,
                        load<U16>(group.sums + v * kShorts) - lost.some - lost.twos,
                        load<U16>(group.squares + v * kShorts) - lost.some - 3 * lost.twos,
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

// Left column i meets the right columns [starts[i], ends[i]), and both bounds ascend. One that does
// not fit is proposed.
Output screen_dosages(Dosages left, Dosages right, i64 rows, In<i64> starts, In<i64> ends,
                      double rho, Output out) {
  REQUIRE(left.has(rows) && right.has(rows) && starts.shape[0] == left.n &&
          ends.shape[0] == left.n);
  const i64 room = ListedDosages::room(rows), block = smaller(left.n, kListedBytes / 2 / room);
  const float least = float(rho * rho * (1 - 1e-6));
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
        u64 bits =
            left.fits[i] ? may_reach(listed[i - top], group, least) | group.misfits : ~u64(0);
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
