// Ranks: by counting for small whole numbers, and otherwise by a sort.
#pragma once

#include "common/sort.hpp"
#include "values.hpp"

namespace kernels {
namespace {

// Gives each value twice its average rank from 1, or the number of its level from 1. Gaps stay NaN.
template <class Real>
class Ranker {
 public:
  Ranker(i64 most, bool levels)
      : levels_(levels), sorter_(most), small_(most), keys_(most), items_(most), counts_(0x40000) {}

  template <class Out>
  void rank(const Real* x, i64 n, Out* out) {
    const Range range = as_small_numbers(x, n, typical_value(x, n), small_);
    const bool countable = range.whole && range.high - range.low < 4 * n + 16;
    if (countable) return by_counting(n, range, out);
    by_sorting(x, n, out);
  }

 private:
  static constexpr i32 kFewSlots = 4;

  template <class Out>
  void by_counting(i64 n, Range range, Out* out) {
    // Slot 0 is for the gaps. Equal neighbours would wait for each other, so each has four counts.
    i16* __restrict slots = small_;
    const i32 below = range.low - 1, n_slots = range.high - below + 1;
    for (i64 r = 0; r < n; ++r) slots[r] = i16(larger<i32>(slots[r], below) - below);
    u32* counts = counts_;
    std::memset(counts, 0, 4 * n_slots * sizeof(u32));
    const bool are_few = n_slots <= kFewSlots;  // so that comparing vectors with each is quicker
    if (are_few)
      for (i16 slot = 1; slot < n_slots; ++slot) counts[4 * slot] = count_equal(slots, n, slot);
    else
      count_bins(n, counts, [=](i64 r) { return 4 * u16(slots[r]) + (r & 3); });
    Out* table = reinterpret_cast<Out*>(counts);  // an entry is written once its counts are read
    i64 before = 0, level = 0;
    for (i32 slot = 1; slot < n_slots; ++slot) {
      const u32* own = counts + 4 * slot;
      const i64 ties = i64(own[0]) + own[1] + own[2] + own[3];
      table[slot] = Out(levels_ ? level + 1 : 2 * before + ties + 1);
      before += ties;
      level += ties > 0;
    }
    table[0] = Out(__builtin_nan(""));
    if (!are_few) {
      for (i64 r = 0; r < n; ++r) out[r] = table[u16(slots[r])];
      return;
    }
    const Out gap = table[0], first = table[1], second = table[2], third = table[3];
    for (i64 r = 0; r < n; ++r) {
      const i32 slot = slots[r];
      out[r] = slot > 1 ? (slot > 2 ? third : second) : (slot ? first : gap);
    }
  }

  static u32 count_equal(const i16* slots, i64 n, i16 slot) {
    constexpr i64 kMostCounted = 1 << 15;  // in 16 bits
    u32 count = 0;
    for (i64 top = 0; top < n; top += kMostCounted) {
      u16 own = 0;
      for (i64 r = top, end = smaller(n, top + kMostCounted); r < end; ++r) own += slots[r] == slot;
      count += own;
    }
    return count;
  }

  template <class Out>
  void by_sorting(const Real* x, i64 n, Out* out) {
    u64* __restrict keys = keys_, * __restrict items = items_;
    i64 present = 0;
    for (i64 r = 0; r < n; ++r) {
      keys[r] = order_key(x[r]);
      items[r] = r;
      present += x[r] == x[r];
      out[r] = Out(x[r]);
    }
    for (i64 r = 0, k = 0; present < n && r < n; ++r) {
      items[k] = r;
      k += x[r] == x[r];
    }
    const bool in_items = sorter_.sort(items, present, keys);
    auto key_at = [=](i64 k) { return in_items ? items[k] >> 32 : keys[u32(items[k])]; };
    for (i64 first = 0, level = 0, end; first < present; first = end, ++level) {
      const u64 key = key_at(first);
      end = first + 1;
      while (end < present && key_at(end) == key) ++end;
      const Out value = Out(levels_ ? level + 1 : first + end + 1);
      out[u32(items[first])] = value;
      FOR_LANES (i64 k = first + 1; k < end; ++k) out[u32(items[k])] = value;
    }
  }

  const bool levels_;
  RowSorter sorter_;
  Buffer<i16> small_;
  Buffer<u64> keys_, items_;
  Buffer<u32> counts_;
};

// Writes a column after another, as floats or doubles. False if a double would round a value.
bool rank_dense(const Table& table, bool levels, Out<void, 2> ranks) {
  REQUIRE(ranks.type >= Type::f32 && ranks.shape[0] == table.n && ranks.shape[1] == table.rows);
  const bool wide = ranks.type == Type::f64;
  void* out = ranks;
  bool exact = true;
  with_real(table.type, [&](auto zero) {
    using Real = decltype(zero);
    const i64 rows = table.rows;
    Ranker<Real> ranker(rows, levels);
    each_column<Real>(table, [&](i64 c, const Real* x) {
      exact &= !may_be_rounded(table.type, x, rows);
      if (wide)
        ranker.rank(x, rows, static_cast<double*>(out) + c * rows);
      else
        ranker.rank(x, rows, static_cast<float*>(out) + c * rows);
    });
  });
  return exact;
}

// One result for each entry, less what zero would get, so that the columns stay as sparse.
bool rank_sparse(const SparseTable& table, bool levels, Out<double> ranks) {
  double* out = ranks;
  bool exact = true;
  with_real(table.type, [&](auto zero) {
    using Real = decltype(zero);
    Ranker<Real> ranker(table.rows, levels);
    Buffer<Real> x(table.rows);
    for (i64 c = 0; c < table.n; ++c) {
      const i64 n = table.ranges[2 * c + 1] - table.ranges[2 * c];
      REQUIRE(out + n <= ranks + ranks.shape[0]);
      read_entries<Real>(table, c, x);
      exact &= !may_be_rounded<Real>(table.type, x, n);
      ranker.rank(x, n, out);
      double negatives = 0, negative_levels = 0;
      for (i64 k = 0; k < n; ++k)
        if (x[k] < 0) {
          ++negatives;
          negative_levels = larger(negative_levels, out[k]);
        }
      const double zeros = double(table.rows - n);
      const double of_zero = levels ? negative_levels + 1 : 2 * negatives + zeros + 1;
      const double above_zero = levels ? 1 : 2 * zeros;
      const bool skips_zero = levels && !zeros;  // levels must follow each other without a break
      for (i64 k = 0; k < n && !skips_zero; ++k) out[k] += (x[k] > 0 ? above_zero : 0) - of_zero;
      out += n;
    }
  });
  return exact;
}

}  // namespace
}  // namespace kernels
