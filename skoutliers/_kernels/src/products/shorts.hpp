// The int16 product. Columns lie as [n / 16][rows / 2][16 columns][2 rows].
#pragma once

#include "product.hpp"
#include "quantise.hpp"

namespace kernels {
namespace {

// A run of rows is summed in 32 bits. It cannot overflow, since no column is longer on it than the
// largest int16, even after rounding.
constexpr i64 kShortRunRows = 4096;
constexpr double kLongestShortRun = 32700;

// Rounds to the nearest step, of which no value has more than `most`, and writes each column's step
// and its norm. Spare columns repeat the last panel.
void round_to_shorts(In<float, 2> values, float most, Out<i16, 4> packed, Out<float> steps,
                     Out<float> norms) {
  const i64 rows = values.shape[0], stride = values.shape[1];
  const i64 n = packed.shape[0] * kPanel, depth = packed.shape[1] * 2;
  REQUIRE(stride && stride % kPanel == 0 && stride <= n && packed.shape[2] == kPanel &&
          packed.shape[3] == 2);
  REQUIRE(depth == rows + rows % 2 && steps.shape[0] == n && norms.shape[0] == n);
  for (i64 first = 0; first < n; first += kPanel) {
    const float* from = values + smaller(first, stride - kPanel);
    double all[kPanel] = {}, longest[kPanel] = {};
    float peaks[kPanel] = {};
    for (i64 top = 0; top < rows; top += kShortRunRows) {
      double squares[kPanel] = {};
      for (i64 r = top; r < smaller(rows, top + kShortRunRows); ++r) {
        __builtin_prefetch(from + smaller(r + kPanel, rows - 1) * stride + kPanel - 1, 0, 2);
        FOR_LANES (int l = 0; l < kPanel; ++l) {
          const float x = from[r * stride + l];
          squares[l] += double(x) * x;
          peaks[l] = larger(peaks[l], __builtin_fabsf(x));
        }
      }
      for (int l = 0; l < kPanel; ++l) {
        all[l] += squares[l];
        longest[l] = larger(longest[l], squares[l]);
      }
    }
    float gains[kPanel];
    for (int l = 0; l < kPanel; ++l) {
      norms[first + l] = float(__builtin_sqrt(all[l]));
      steps[first + l] = larger(larger(1e-30f, peaks[l] / most),
                                float(__builtin_sqrt(longest[l]) / kLongestShortRun));
      gains[l] = 1 / steps[first + l];
    }
    for (i64 r = 0; r < depth; r += 2)
      FOR_UNROLLED (int l = 0; l < kPanel; l += kLanes) {
        auto rounded = [&](i64 row) {
          const F32 x = row < rows ? load<F32>(from + row * stride + l) : F32{};
          return U32(x * load<F32>(gains + l) + kRounder);
        };
        store(packed + first * depth + r * kPanel + 2 * l, (rounded(r) & 0xffff) | rounded(r + 1)
                                                                                       << 16);
      }
  }
}

INLINE bool can_multiply(In<i16, 4> left, In<i16, 4> right) {
  auto is_packed = [](const i64* shape) {
    return shape[0] % 2 == 0 && shape[2] * shape[3] == 2 * kPanel;
  };
  return is_packed(left.shape) && is_packed(right.shape) && left.shape[1] == right.shape[1];
}

INLINE void require_product(In<i16, 4> left, In<i16, 4> right, Out<float, 2> products) {
  REQUIRE(can_multiply(left, right));
  REQUIRE(left.shape[0] * kPanel == products.shape[0]);
  REQUIRE(right.shape[0] * kPanel == products.shape[1]);
}

INLINE const i16* column_at(In<i16, 4> packed, i64 column) {
  return packed + column / kPanel * kPanel * packed.shape[1] * 2 + column % kPanel * 2;
}

INLINE void add_run(float* to, U32 sums, bool is_first) {
  store(to, __builtin_convertvector(I32(sums), F32) + (is_first ? F32{} : load<F32>(to)));
}

// Adds to the products of kRows left columns and two vectors of right ones. Apart from its caller's
// loops, the sums stay in the same registers.
template <bool IsFirst>
__attribute__((noinline)) void add_products(const i16* a, const i16* const* b, i64 first, i64 end,
                                            Tile& out) {
  const i16* from[2] = {b[0], b[1]};
  I32 sums[kRows][2];
  FOR_UNROLLED (int r = 0; r < kRows; ++r)
    FOR_UNROLLED (int v = 0; v < 2; ++v) sums[r][v] = IsFirst ? I32{} : I32(out[r][v]);
  auto step = [&](i64 k) __attribute__((always_inline)) {
    const I16 rights[2] = {load<I16>(from[0] + k), load<I16>(from[1] + k)};
    FOR_UNROLLED (int r = 0; r < kRows; ++r) {
      const I16 own = I16(U32{} + load<u32>(a + k + 2 * r));
      if (kDot4) {
        FOR_UNROLLED (int v = 0; v < 2; ++v) pin(sums[r][v] = add_dot2(sums[r][v], own, rights[v]));
        continue;
      }
      I32 products[2] = {multiply_halves(own, rights[0]), multiply_halves(own, rights[1])};
      FOR_UNROLLED (int v = 0; v < 2; ++v) pin(products[v]);
      FOR_UNROLLED (int v = 0; v < 2; ++v) pin(sums[r][v] += products[v]);
    }
  };
  constexpr i64 kStep = 2 * kPanel, kSteps = 4;
  for (; first + kSteps * kStep <= end; first += kSteps * kStep)
    FOR_UNROLLED (int k = 0; k < kSteps; ++k) step(first + k * kStep);
  for (; first < end; first += kStep) step(first);
  FOR_UNROLLED (int r = 0; r < kRows; ++r)
    FOR_UNROLLED (int v = 0; v < 2; ++v) out[r][v] = U32(sums[r][v]);
}

constexpr int kStrip = 2 * kPanel;  // left columns that meet each right one while it is at hand
constexpr i64 kNearRows = 256;      // in which both sides stay in the first-level cache

// Writes the products in steps of a strip of left columns with the right ones from `first` on.
void multiply_strip(In<i16, 4> left, i64 row, In<i16, 4> right, i64 first, float* products) {
  const i64 width = right.shape[0] * kPanel, depth = left.shape[1] * 2;
  const i16* a[kStrip / kRows];
  for (int t = 0; t < kStrip / kRows; ++t) a[t] = column_at(left, row + t * kRows);
  for (i64 top = 0; top < depth; top += kShortRunRows)
    for (i64 column = first; column < width; column += kColumns) {
      const i16* b[2] = {column_at(right, column), column_at(right, column + kLanes)};
      Tile sums[kStrip / kRows];
      for (i64 r = top; r < smaller(depth, top + kShortRunRows); r += kNearRows) {
        const auto add = r == top ? add_products<true> : add_products<false>;
        for (int t = 0; t < kStrip / kRows; ++t)
          add(a[t], b, r * kPanel, smaller(depth, r + kNearRows) * kPanel, sums[t]);
      }
      FOR_UNROLLED (int r = 0; r < kStrip; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v)
          add_run(products + r * width + column + v * kLanes, sums[r / kRows][r % kRows][v], !top);
    }
}

// With `upper`, it skips the strips' parts that lie below the diagonal.
void multiply_shorts(In<i16, 4> left, In<i16, 4> right, bool upper, Out<float, 2> products) {
  require_product(left, right, products);
  for (i64 row = 0; row < products.shape[0]; row += kStrip)
    multiply_strip(left, row, right, upper ? row : 0, products + row * products.shape[1]);
}

// The same, for a left side that is mostly 0.
void multiply_sparse_shorts(In<i16, 4> left, In<i16, 4> right, Out<float, 2> products) {
  require_product(left, right, products);
  constexpr int kWidth = 2 * kPanel, kSums = kWidth / kLanes;
  struct Entry {
    u32 place, values;
  };
  const i64 height = products.shape[0], width = products.shape[1], depth = left.shape[1] * 2;
  Buffer<Entry> entries(height * smaller(depth, kShortRunRows) / 2 + 1);
  Buffer<i64> ends(height);
  for (i64 top = 0; top < depth; top += kShortRunRows) {
    const i64 n_words = smaller(depth - top, kShortRunRows) / 2;
    for (i64 row = 0, count = 0; row < height; ends[row++] = count) {
      const i16* a = column_at(left, row) + top * kPanel;
      for (i64 k = 0; k < n_words; ++k) {
        const u32 values = load<u32>(a + k * 2 * kPanel);
        entries[count] = {u32(k * 2 * kPanel), values};
        count += values != 0;
      }
    }
    for (i64 column = 0; column < width; column += kWidth) {
      const i16* b[kSums];
      for (int v = 0; v < kSums; ++v) b[v] = column_at(right, column + v * kLanes) + top * kPanel;
      const Entry* entry = entries;
      for (i64 row = 0; row < height; ++row) {
        I32 sums[kSums] = {};
        for (const Entry* end = entries + ends[row]; entry < end; ++entry)
          FOR_UNROLLED (int v = 0; v < kSums; ++v)
            sums[v] = add_dot2(sums[v], I16(U32{} + entry->values), load<I16>(b[v] + entry->place));
        FOR_UNROLLED (int v = 0; v < kSums; ++v)
          add_run(products + row * width + column + v * kLanes, U32(sums[v]), !top);
      }
    }
  }
}

}  // namespace
}  // namespace kernels
