// Screens a band of genotypes, by the counts of their levels.
#pragma once

#include "changes.hpp"

namespace kernels {
namespace {

constexpr i64 kListedRows = 1 << 19;  // for a block of left columns
constexpr i64 kPairsATry = 32;        // of a column, for each earlier set that it is compared with
constexpr double kFloatSlack = 2e-6;  // of a correlation, from exact covariances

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

using RecentCounts = RecentSums<DosageGroup::Counts>;

// Moves to the next left column, and past its listed rows. Returns a bit for each column of the
// group whose squared correlation with it may reach `least`.
template <bool Ranked>
__attribute__((noinline)) u64 may_reach(const Change* changes, const u16*& places,
                                        const DosageGroup& group, RecentCounts& sets, float least) {
  const u16* next = places;
  FOR_LANES (int set = 0; set < kDosageLevels; ++set)
    sets.follow(changes[set], group.on_all,
                [&](i64 n) __attribute__((always_inline)) { return group.count(next, n); });
  places = next;
  const auto &present = sets.recent(3), &some = sets.recent(2), &twos = sets.recent(1);
  u64 bits = 0;
  FOR_UNROLLED (int v = 0; v < 2; ++v) {
    const SharedCounts counts{
        u16(changes[0].size) - present.gaps[v],
        {u16(changes[1].size) - some.gaps[v], u16(changes[2].size) - twos.gaps[v]},
        {present.some[v], present.twos[v]},
        {{some.some[v], some.twos[v]}, {twos.some[v], twos.twos[v]}}};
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
  const double lowered = larger(0.0, rho - kFloatSlack);
  const float least = float(lowered * lowered);
  const auto compare = ranked ? may_reach<true> : may_reach<false>;
  const ChangeLister<kDosageLevels> lister{left, rows};
  DosageGroup group(right, rows);
  RecentCounts sets;
  Buffer<Change> changes(kDosageLevels * left.n);
  Buffer<const u16*> listed(left.n);
  Buffer<u16> places(kListedRows + lister.room());
  for (i64 top = 0, end = 0; top < left.n; top = end) {
    // A column that is the first to meet a group cannot start from the sums of those before it.
    auto n_groups = [&](i64 i) { return ceil_div(ends[i] - starts[top], kDosageGroup); };
    i64 earliest = top;
    for (u16* next = places; end < left.n && next - places < kListedRows; ++end) {
      if (end > top && n_groups(end) > n_groups(end - 1)) earliest = end;
      listed[end] = next;
      lister.list(end, earliest, (ends[end] - starts[end]) / kPairsATry,
                  changes + kDosageLevels * end, next);
    }
    for (i64 first = starts[top], lowest = top; first < ends[end - 1]; first += kDosageGroup) {
      group.hold(first);
      while (ends[lowest] <= first) ++lowest;
      const u16* next = listed[lowest];
      for (i64 i = lowest; i < end && starts[i] < first + kDosageGroup; ++i) {
        u64 bits = compare(changes + kDosageLevels * i, next, group, sets, least);
        bits |= left.fits[i] ? group.misfits : ~u64(0);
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
