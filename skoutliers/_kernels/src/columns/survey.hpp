// One pass in memory order that finds the constant columns and counts the gaps.
#pragma once

#include "numbers.hpp"

namespace kernels {
namespace {

// What it finds among a column's values.
constexpr u8 kDiffers = 1, kNotZero = 2, kInfinite = 4;

// Values are compared as bits. A float's magnitude is kGap if it is infinite, and above that if it
// is NaN; integers have no gaps.
template <class Bits, Bits kGap>
struct Surveyor {
  static constexpr Bits kAll = Bits(~Bits(0)), kMagnitude = kAll >> 1;
  static constexpr i64 kWidest = 4096 / sizeof(Bits);
  static constexpr int kWidth = kBytes / sizeof(Bits);
  typedef Bits Lanes __attribute__((vector_size(kBytes)));
  static constexpr i64 kChunk = 16;      // rows
  static constexpr i64 kRows = 1 << 15;  // whose gaps the narrowest counter holds

  // The bits that all values have and that any has; the gaps, and the infinities among them.
  template <class V>
  static INLINE void see(const char* at, V& all, V& any, V& gaps, V& infinite) {
    const V bits = load<V>(at);
    if constexpr (kGap == 0) {
      all &= bits;
      any |= bits;
    } else {
      // With masks, since GCC would blend, and each step would wait for the last.
      auto mask = [](auto holds) { return std::is_integral_v<V> ? V(-V(holds)) : V(holds); };
      const V size = bits & kMagnitude, value = bits & ~mask(size == 0);  // -0 is 0
      const V is_gap = mask(size >= kGap);
      all &= value | is_gap;
      any |= value & ~is_gap;
      gaps -= is_gap;
      infinite |= mask(size == kGap);
    }
  }

  struct Seen {
    Bits all[kWidest], any[kWidest], gaps[kWidest], infinite[kWidest];
  };

  // Four rows at a time keep more reads in flight.
  template <int Rows>
  static __attribute__((noinline)) void across(const char* from, i64 stride, i64 width,
                                               Seen* __restrict s) {
    for (i64 k = 0; k < width; ++k) {
      Bits all = s->all[k], any = s->any[k], gaps = s->gaps[k], infinite = s->infinite[k];
      FOR_UNROLLED (int r = 0; r < Rows; ++r)
        see(from + r * stride + k * sizeof(Bits), all, any, gaps, infinite);
      s->all[k] = all;
      s->any[k] = any;
      if (kGap) {
        s->gaps[k] = gaps;
        s->infinite[k] = infinite;
      }
    }
  }

  static void down(const char* from, i64 stride, i64 rows, Seen& s) {
    Bits all = s.all[0], any = s.any[0], gaps = 0, infinite = s.infinite[0];
    i64 r = 0;
    if (stride == sizeof(Bits) && rows >= kWidth) {
      Lanes alls = ~Lanes{}, anys{}, counts{}, infinites{};
      for (; r + kWidth <= rows; r += kWidth) {
        __builtin_prefetch(from + r * sizeof(Bits) + 2048);
        see(from + r * sizeof(Bits), alls, anys, counts, infinites);
      }
      const Lanes vectors[] = {alls, anys, counts, infinites};
      Bits lanes[4][kWidth];
      std::memcpy(lanes, vectors, sizeof lanes);
      FOR_LANES (int l = 0; l < kWidth; ++l) {
        all &= lanes[0][l];
        any |= lanes[1][l];
        gaps += lanes[2][l];
        infinite |= lanes[3][l];
      }
    }
    for (; r < rows; ++r) see(from + r * stride, all, any, gaps, infinite);
    s.all[0] = all;
    s.any[0] = any;
    s.gaps[0] = gaps;
    s.infinite[0] = infinite;
  }

  static bool all_differ(const Seen& s, i64 width) {
    i64 count = 0;
    for (i64 k = 0; k < width; ++k) count += (s.any[k] & ~s.all[k]) != 0;
    return count == width;
  }

  static __attribute__((noinline)) bool has_gap(const char* from, i64 stride, i64 width) {
    Bits most = 0;
    for (i64 top = 0; kGap && top < kChunk; top += 8, from += 8 * stride)
      for (i64 k = 0; k < width; ++k)
        FOR_UNROLLED (int r = 0; r < 8; ++r)
          most = larger<Bits>(most, load<Bits>(from + r * stride + k * sizeof(Bits)) & kMagnitude);
    return kGap && most >= kGap;
  }

  // Once every column is known to vary, only a gap is news, and looking for one costs far less.
  static void read(const char* from, i64 stride, i64 rows, i64 span, Seen& s) {
    if (span == 1) return down(from, stride, rows, s);
    i64 r = 0;
    for (; r + kChunk <= rows && !all_differ(s, span); r += kChunk)
      for (i64 k = r; k < r + kChunk; k += 4) across<4>(from + k * stride, stride, span, &s);
    while (r + kChunk <= rows && !has_gap(from + r * stride, stride, span)) r += kChunk;
    for (; r + 4 <= rows; r += 4) across<4>(from + r * stride, stride, span, &s);
    for (; r < rows; ++r) across<1>(from + r * stride, stride, span, &s);
  }

  static void run(const Table& table, u8* flags, i64* gaps) {
    Seen s;
    const i64 stride = table.row_stride, size = sizeof(Bits);
    std::memset(gaps, 0, table.n * sizeof(i64));
    for (i64 first = 0, width; first < table.n; first += width) {
      const i64* columns = table.columns + first;
      const char* from = table.data + columns[0] * table.column_stride;
      // A range reads the columns in between as well, which is cheaper than stepping over them.
      width = 1;
      if (table.column_stride == size && stride != size)
        while (first + width < table.n && columns[width] - columns[0] < kWidest) ++width;
      const i64 span = columns[width - 1] - columns[0] + 1;
      for (i64 c = 0; c < span; ++c) {
        s.all[c] = kAll;
        s.any[c] = s.infinite[c] = 0;
      }
      for (i64 top = 0; top < table.rows; top += kRows) {
        std::memset(s.gaps, 0, span * size);
        read(from + top * stride, stride, smaller(kRows, table.rows - top), span, s);
        for (i64 k = 0; k < width; ++k) gaps[first + k] += s.gaps[columns[k] - columns[0]];
      }
      for (i64 k = 0; k < width; ++k) {
        const i64 c = columns[k] - columns[0];
        flags[first + k] = (s.any[c] & ~s.all[c] ? kDiffers : 0) | (s.any[c] ? kNotZero : 0) |
                           (s.infinite[c] ? kInfinite : 0);
      }
    }
  }
};

void survey(const Table& table, Out<u8> flags, Out<i64> gaps) {
  REQUIRE(flags.shape[0] == table.n && gaps.shape[0] == table.n);
  switch (table.type) {
    case Type::i8:
    case Type::u8: return Surveyor<u8, 0>::run(table, flags, gaps);
    case Type::i16:
    case Type::u16: return Surveyor<u16, 0>::run(table, flags, gaps);
    case Type::i32:
    case Type::u32: return Surveyor<u32, 0>::run(table, flags, gaps);
    case Type::i64:
    case Type::u64: return Surveyor<u64, 0>::run(table, flags, gaps);
    case Type::f16: return Surveyor<u16, 0x7c00>::run(table, flags, gaps);
    case Type::f32: return Surveyor<u32, 0x7f800000>::run(table, flags, gaps);
    case Type::f64: return Surveyor<u64, 0x7ff0000000000000>::run(table, flags, gaps);
  }
}

}  // namespace
}  // namespace kernels
