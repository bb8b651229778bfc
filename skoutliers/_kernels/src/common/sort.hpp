// A radix sort of row numbers by their keys.
#pragma once

#include "loops.hpp"

namespace kernels {
namespace {

// Unsigned numbers in the order of the values. -0 is 0.
INLINE u64 order_key(float x) {
  x += 0.0f;
  const u32 bits = load<u32>(&x);
  return bits ^ (u32(i32(bits) >> 31) | 0x80000000u);
}
INLINE u64 order_key(double x) {
  x += 0.0;
  const u64 bits = load<u64>(&x);
  return bits ^ (u64(i64(bits) >> 63) | u64(1) << 63);
}

// An item has a row's number in its low half, and room for the leading bits of its key above that.
class RowSorter {
 public:
  explicit RowSorter(i64 most) : spare_(most) {}

  // Returns whether the items' high halves are now equal just where their keys are.
  bool sort(u64* items, i64 n, const u64* keys) {
    if (n <= kFew) {
      insert(items, n, keys);
      return false;
    }
    return n < kMany ? by_digits<8>(items, n, keys) : by_digits<11>(items, n, keys);
  }

 private:
  static constexpr int kDigits = 3;  // odd, so that the last pass ends among the items
  static constexpr i64 kFew = 32;
  static constexpr i64 kMany = 8192;  // items, among which 24 bits leave too many ties

  template <int Bits>
  bool by_digits(u64* items, i64 n, const u64* keys) {
    constexpr u64 kValues = 1 << Bits, kMask = kValues - 1;
    u64 low = ~u64(0), high = 0;
    for (i64 k = 0; k < n; ++k) {
      low = smaller(low, keys[u32(items[k])]);
      high = larger(high, keys[u32(items[k])]);
    }
    if (low == high) return false;
    const int shift = larger(0, 64 - __builtin_clzll(high - low) - smaller(32, Bits * kDigits));
    u32 starts[kDigits][kValues] = {};
    u64* spare = spare_;
    auto keyed = [=](i64 k) { return (keys[u32(items[k])] - low) >> shift << 32 | u32(items[k]); };
    auto digit = [](u64 item, int d) { return item >> (32 + Bits * d) & kMask; };
    read_ahead(n, keyed, [&](i64 k, u64 item) {
      spare[k] = item;
      FOR_UNROLLED (int d = 0; d < kDigits; ++d) ++starts[d][digit(item, d)];
    });
    u32 before[kDigits] = {};
    for (u64 b = 0; b < kValues; ++b)
      FOR_UNROLLED (int d = 0; d < kDigits; ++d) {
        const u32 count = starts[d][b];
        starts[d][b] = before[d];
        before[d] += count;
      }
    FOR_UNROLLED (int d = 0; d < kDigits; ++d) {
      const u64* from = d % 2 ? items : spare;
      u64* to = d % 2 ? spare : items;
      auto deal = [&](i64, u64 item) { to[starts[d][digit(item, d)]++] = item; };
      read_ahead(n, [=](i64 k) { return from[k]; }, deal);
    }
    for (i64 k = 0; shift && k + 1 < n; ++k) {
      if ((items[k] ^ items[k + 1]) >> 32) continue;
      const i64 first = k;
      while (k + 1 < n && !((items[first] ^ items[k + 1]) >> 32)) ++k;
      sort(items + first, k + 1 - first, keys);
    }
    return !shift;
  }

  static void insert(u64* items, i64 n, const u64* keys) {
    for (i64 k = 1; k < n; ++k) {
      const u64 item = items[k];
      i64 at = k;
      for (; at && keys[u32(items[at - 1])] > keys[u32(item)]; --at) items[at] = items[at - 1];
      items[at] = item;
    }
  }

  Buffer<u64> spare_;
};

}  // namespace
}  // namespace kernels
