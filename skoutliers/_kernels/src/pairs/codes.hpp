// Between positions and codes, and the selections that walk through a list of pairs.
#pragma once

#include "common/simd.hpp"

namespace kernels {
namespace {

// From numbers among two sets of columns. If `ordered`, the lower position goes left.
void encode_pairs(In<i32, 2> pairs, In<i64> left, In<i64> right, bool ordered, Out<i64> codes) {
  const i64 n = codes.shape[0];
  REQUIRE(pairs.shape[0] == n && pairs.shape[1] == 2);
  for (i64 k = 0; k < n; ++k) {
    const i64 i = left[pairs[2 * k]], j = right[pairs[2 * k + 1]];
    codes[k] = ordered ? smaller(i, j) << 32 | larger(i, j) : i << 32 | j;
  }
}

void decode_pairs(In<i64> codes, Out<i64, 2> pairs) {
  const i64 n = codes.shape[0];
  REQUIRE(pairs.shape[0] == n && pairs.shape[1] == 2);
  for (i64 k = 0; k < n; ++k) {
    pairs[2 * k] = codes[k] >> 32;
    pairs[2 * k + 1] = u32(codes[k]);
  }
}

void mark_columns(In<i64> codes, Out<u8> left, Out<u8> right) {
  u8* const marks[2] = {left, right};  // or a byte that is written might change them
  for (const i64 *next = codes, *end = next + codes.shape[0]; next < end; ++next) {
    const i64 code = *next;
    const i64 i = code >> 32, j = u32(code);
    if (!(marks[0][i] & marks[1][j])) marks[0][i] = marks[1][j] = 1;
  }
}

void mark_paired(In<i64, 2> pairs, Out<u8> out) {
  u8* const marks = out;
  for (const i64 *next = pairs, *end = next + pairs.shape[0] * pairs.shape[1]; next < end; ++next)
    marks[*next] = 1;
}

// Goes through pairs from the strongest, and marks those for which one of their columns still has
// room. A column that runs out of room gets that pair's size as its `weakest`.
void fill_quotas(In<i64> codes, In<double> r, bool both, Out<i64> room, Out<double> weakest,
                 Out<u8> marks) {
  const i64 n = codes.shape[0];
  REQUIRE(r.shape[0] == n && marks.shape[0] == n && weakest.shape[0] == room.shape[0]);
  for (i64 k = 0; k < n; ++k) {
    auto take = [&](i64 column) {
      if (room[column] == 1) weakest[column] = __builtin_fabs(r[k]);
      return room[column]-- > 0;
    };
    marks[k] = take(codes[k] >> 32) | (both && take(u32(codes[k])));
  }
}

// Of a pair's columns, in any order.
struct Ranks {
  i32 a, b;

  INLINE i32 earlier() const { return smaller(a, b); }
  INLINE i32 later() const { return larger(a, b); }
};

// Clears `kept` for the later partners of each rank that is kept or protected, from the first.
void walk_in_order(const Ranks* pairs, i64 n, i64 n_ranks, i64 n_protected, u8* kept) {
  Buffer<i64> ends(n_ranks + 1);
  Buffer<i32> partners(n);
  std::memset(ends, 0, (n_ranks + 1) * sizeof(i64));
  for (i64 k = 0; k < n; ++k) ++ends[pairs[k].earlier() + 1];
  for (i64 rank = 0; rank < n_ranks; ++rank) ends[rank + 1] += ends[rank];
  for (i64 k = 0; k < n; ++k) partners[ends[pairs[k].earlier()]++] = pairs[k].later();
  for (i64 rank = 0, first = 0; rank < n_ranks; first = ends[rank++])
    if (kept[rank] || rank < n_protected)
      for (i64 k = first; k < ends[rank]; ++k) kept[partners[k]] = 0;
}

// Writes the wanted ones among n pairs, and one more, and returns how many they are.
template <class PairAt, class IsWanted>
INLINE i64 filter(i64 n, PairAt pair_at, IsWanted is_wanted, Ranks* out) {
  i64 count = 0;
  for (i64 k = 0; k < n; ++k) {
    const Ranks pair = pair_at(k);
    out[count] = pair;
    count += is_wanted(pair);
  }
  return count;
}

// Walks columns by their ranks, and clears `kept` for the later partners of each that is kept or
// among the first `n_protected`. Where pairs are many, the first few ranks drop most columns. So
// each round decides some more ranks, and forgets the pairs of the columns that have gone.
void keep_greedily(In<i64, 2> pairs, In<i32> ranks, i64 n_protected, Out<u8> kept) {
  REQUIRE(pairs.shape[1] == 2);
  constexpr i64 kFirstShare = 64, kGrowth = 8;
  const i64 n_ranks = kept.shape[0];
  i64 n = pairs.shape[0], end = larger(n_protected, n_ranks / kFirstShare) + 1;
  Buffer<Ranks> waiting(n + 1), due(n + 1);
  auto round = [&](auto pair_at) {
    const i64 n_due = filter(n, pair_at, [=](Ranks pair) { return pair.earlier() < end; }, due);
    walk_in_order(due, n_due, smaller(end, n_ranks), n_protected, kept);
    n = filter(n, pair_at, [=](Ranks pair) { return kept[pair.a] & kept[pair.b]; }, waiting);
    end *= kGrowth;
  };
  round([=](i64 k) { return Ranks{ranks[pairs[2 * k]], ranks[pairs[2 * k + 1]]}; });
  while (n) round([rest = &waiting[0]](i64 k) { return rest[k]; });
}

}  // namespace
}  // namespace kernels
