// Sums on the sets of rows of dosages, which follow from those of their neighbours.
//
// A column's planes are sets of rows: present, at least 1, and 2. Linked neighbours have nearly the
// same sets. So each starts from the sums on a recent one, and only the rows that differ are added.
#pragma once

#include "dosages.hpp"

namespace kernels {
namespace {

constexpr int kRecentSets = 16;

// The way to a set of rows: from no rows, or from the set that came so many before it. It may start
// from the other rows instead, as for a neighbour that counts the other allele.
struct Change {
  i32 back;
  bool is_mirrored;
  i32 n_added, n_removed, size;
};

// Lists the last `Sets` planes of each column.
template <int Sets>
struct ChangeLister {
  const Dosages side;
  const i64 rows;

  // That the rows of one column can take.
  i64 room() const { return Sets * (rows / 2 + 2 * kListStep) + kListStep; }

  // Writes a column's changes and their rows, and moves past those. It starts from none of the sets
  // of the columns before `earliest`, and tries at most so many.
  void list(i64 column, i64 earliest, i64 n_tried, Change* changes, u16*& places) const {
    const i64 words = ceil_div(rows, 64);
    for (i64 k = Sets * column; k < Sets * (column + 1); ++k) {
      const u64* own = set_at(k);
      Change change{};
      for (i64 w = 0; w < words; ++w) change.size += __builtin_popcountll(own[w]);
      const i64 most = k - Sets * earliest, last = smaller<i64>(n_tried, kRecentSets - 1);
      for (i64 tried = 0, fewest = rows; tried <= last && fewest; ++tried) {
        const i64 back = back_of(tried);
        if (back > most) continue;
        const i64 apart = back ? count_apart(own, set_at(k - back)) : change.size;
        if (smaller(apart, rows - apart) >= fewest) continue;
        fewest = smaller(apart, rows - apart);
        change.back = i32(back);
        change.is_mirrored = apart > fewest;
      }
      auto start = [&, earlier = set_at(k - change.back)](i64 w) {
        const u64 all = ~u64(0) >> larger<i64>(0, 64 * w + 64 - rows);
        return (change.back ? earlier[w] : 0) ^ (change.is_mirrored ? all : 0);
      };
      change.n_added = list_rows(rows, [&](i64 w) { return own[w] & ~start(w); }, places);
      change.n_removed = list_rows(rows, [&](i64 w) { return start(w) & ~own[w]; }, places);
      *changes++ = change;
    }
  }

 private:
  // The same plane of earlier columns is most often the nearest, so those sets are tried first.
  static i64 back_of(u64 tried) {
    constexpr u64 kAlike = (kRecentSets - 1) / Sets;
    return tried <= kAlike ? Sets * tried : tried - kAlike + (tried - kAlike - 1) / (Sets - 1);
  }

  const u64* set_at(u64 k) const {
    const i64 plane = kDosageLevels - Sets + k % Sets;
    return side.bits + k / Sets * side.words + plane * (side.words / kDosageLevels);
  }

  INLINE i64 count_apart(const u64* a, const u64* b) const {
    U32 counts{};
    for (i64 w = 0; 64 * w < rows; w += kDoubles)
      counts += count_bits(load<U32>(a + w) ^ load<U32>(b + w));
    return add_lanes(counts);
  }
};

// `Sums` has add(other, 1 or -1), and is 0 at first.
template <class Sums>
class RecentSums {
 public:
  // Moves to the next set. sum_rows(n) gives the sums on so many listed rows, and moves past them.
  template <class SumRows>
  INLINE void follow(const Change& change, const Sums& on_all, SumRows sum_rows) {
    Sums own{};
    if (change.is_mirrored) own.add(on_all, 1);
    if (change.back && change.is_mirrored) own.add(recent(change.back), -1);
    if (change.back && !change.is_mirrored) own.add(recent(change.back), 1);
    if (change.n_added) own.add(sum_rows(change.n_added), 1);
    if (change.n_removed) own.add(sum_rows(change.n_removed), -1);
    sets_[n_sets_++ % kRecentSets] = own;
  }

  // From 1, for the set that it moved to last.
  INLINE const Sums& recent(int back) const { return sets_[(n_sets_ - back) % kRecentSets]; }

 private:
  Sums sets_[kRecentSets];
  u64 n_sets_ = 0;
};

}  // namespace
}  // namespace kernels
