// Between positions and codes, and the selections that walk through a list of pairs.
#pragma once

#include "common/loops.hpp"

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
    if (!marks[*next]) marks[*next] = 1;  // threads share the marks, and writing would slow them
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

// Writes the ranks of the pairs whose earlier rank is below `end`, that one first, and returns how
// many they are. A column with a negative rank has no pairs.
i64 rank_pairs(In<i64, 2> pairs, In<i32> ranks, i64 end, Out<i32, 2> out) {
  REQUIRE(pairs.shape[1] == 2 && out.shape[0] == pairs.shape[0] && out.shape[1] == 2);
  i32* to = out;
  auto rank = [positions = pairs.data, all = ranks.data](i64 at) { return all[positions[at]]; };
  auto is_due = [=](i64 k) { return u32(smaller(rank(2 * k), rank(2 * k + 1))) < end; };
  each_passing(pairs.shape[0], is_due, [&](i64 k) {
    const i32 a = rank(2 * k), b = rank(2 * k + 1);
    *to++ = smaller(a, b);
    *to++ = larger(a, b);
  });
  return (to - out) / 2;
}

// Walks the ranks in order, and clears `kept` for the later partners of each that is kept or among
// the first `n_protected`.
void keep_greedily(In<i32, 2> pairs, i64 n_protected, Out<u8> kept) {
  REQUIRE(pairs.shape[1] == 2);
  const i64 n = pairs.shape[0], n_ranks = kept.shape[0];
  Buffer<i64> ends(n_ranks + 1);
  Buffer<i32> partners(n);
  std::memset(ends, 0, (n_ranks + 1) * sizeof(i64));
  constexpr i64 kAhead = 24;  // pairs come by strength, and so from all over the ranks
  auto coming = [&](i64 k) { return ends + pairs[2 * smaller(k, n - 1)]; };
  auto earlier = [own = pairs.data](i64 k) { return own[2 * k]; };
  count_bins(n, ends + 1, earlier);
  for (i64 rank = 0; rank < n_ranks; ++rank) ends[rank + 1] += ends[rank];
  read_ahead(n, earlier, [&](i64 k, i32 rank) {
    __builtin_prefetch(coming(k + 2 * kAhead), 1);
    __builtin_prefetch(partners + *coming(k + kAhead), 1);
    partners[ends[rank]++] = pairs[2 * k + 1];
  });
  for (i64 rank = 0, first = 0; rank < n_ranks; first = ends[rank++])
    if (kept[rank] || rank < n_protected)
      read_ahead(
          ends[rank] - first, [own = partners + first](i64 k) { return own[k]; },
          [own = kept.data](i64, i32 partner) { own[partner] = 0; });
}

}  // namespace
}  // namespace kernels
