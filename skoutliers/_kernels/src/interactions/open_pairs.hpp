// The pairs that the bound from a sample of the rows leaves open, on all rows and in int8.
#pragma once

#include "factors.hpp"
#include "intervals.hpp"

namespace kernels {
namespace {

// a(term) and b(term) give those of a vector of pairs.
template <class Left, class Right>
INLINE Interval mean_of(F32 product, Left a, Factor left, Right b, Factor right) {
  const int i = left * kFactorTerms, j = right * kFactorTerms;
  return {product * a(i + kFactorStep) * b(j + kFactorStep),
          a(i + kFactorError) * b(j + kFactorLength) + a(i + kFactorLength) * b(j + kFactorError)};
}

// Takes the products of kPlain and kSquare for single pairs, and decides a vector of them at a
// time. They wait until all left columns have met a stretch of right ones.
class OpenPairs {
 public:
  OpenPairs(const ByteFactors<In>& left, const ByteFactors<In>& right, i64 stretch, float threshold,
            Output& out)
      : left_(left),
        right_(right),
        depth_(left.columns.shape[2]),
        n_starts_(2 * kParts * ceil_div(depth_, kColumnRunRows)),
        threshold_(threshold),
        out_(out),
        shifted_(2 * depth_),
        starts_(stretch * n_starts_),
        records_{Buffer<float>(left.padded * kRecord), Buffer<float>(right.padded * kRecord)},
        waiting_(left.n * stretch + kPanel) {
    write_records(left, records_[0]);
    write_records(right, records_[1]);
  }

  const float* left_record(i64 i) const { return records_[0] + i * kRecord; }

  // With the product of kLeftOfY and kRightOfY. Those of one left column come together.
  INLINE void add(i64 i, i32 j, float with_y) { waiting_[n_waiting_++] = {{i32(i), j}, with_y}; }

  // Emits the waiting pairs that may reach the threshold. Their right columns lie in this range.
  // False if it stops because the tile has more than so many candidates.
  bool decide(i64 first, i64 end, i64 most_candidates) {
    const i64 n = n_waiting_;
    n_waiting_ = 0;
    for (i64 k = 0; k < kPanel; ++k) waiting_[n + k] = {};
    for (i64 j = first; n && j < end; ++j) write_starts(j, starts_ + (j - first) * n_starts_);
    for (i64 top = 0, held = -1; top < n && out_.count <= most_candidates; top += kPanel) {
      const i64 size = smaller<i64>(kPanel, n - top);
      for (i64 k = 0; k < size; ++k) {
        const auto [i, j] = waiting_[top + k].columns;
        if (i != held) hold(held = i);
        multiply(bytes_of(right_, j), starts_ + (j - first) * n_starts_, products_[k]);
      }
      emit_possible(waiting_ + top, size);
    }
    return out_.count <= most_candidates;
  }

 private:
  // A column's record has all its terms. Those on all rows fit one block, from kFirstTerm on.
  static constexpr int kRecord = 2 * kPanel, kFirstTerm = kLeftOfY * kFactorTerms;
  static_assert(kColumnTerms <= kRecord && kMain - kFirstTerm < kPanel);
  static constexpr int kStep = kBytes > kColumnRunStep ? kBytes : kColumnRunStep;
  static constexpr int kParts = kStep / kBytes;

  struct Pair {
    i32 columns[2];
    float with_y;
  };

  const i8* bytes_of(const ByteFactors<In>& side, i64 column) const {
    return side.columns + 2 * column * depth_;
  }

  static void write_records(const ByteFactors<In>& side, float* to) {
    for (i64 c = 0; c < side.padded; c += kPanel)
      for (int first = 0; first < kRecord; first += kPanel)
        transpose_block(
            [&](int k) {
              return side.terms + smaller<int>(first + k, kColumnTerms - 1) * side.padded + c;
            },
            kPanel, to + c * kRecord + first, kRecord);
  }

  // Shifts a left column, and asks for the next one.
  __attribute__((noinline)) void hold(i64 i) {
    const i8 *from = bytes_of(left_, i), *next = bytes_of(left_, smaller(i + 1, left_.n - 1));
    u8* __restrict to = shifted_;
    FOR_UNROLLED (int f = 0; f < 2; ++f)
      for (i64 k = f * depth_, end = k + depth_; k < end; k += 64) {
        __builtin_prefetch(next + k, 0, 2);
        FOR_UNROLLED (int at = 0; at < 64; at += kBytes)
          store(to + k + at, load<U8>(from + k + at) + kShifts[f]);
      }
  }

  // Minus the sum of each factor's bytes, for each lane of each run.
  void write_starts(i64 j, U16* to) const {
    for (i64 top = 0; top < depth_; top += kColumnRunRows)
      for (int part = 0; part < kParts; ++part)
        for (int f = 0; f < 2; ++f) {
          const i8* from = bytes_of(right_, j) + f * depth_ + part * kBytes;
          U16 sum{};
          for (i64 r = top; r < smaller(depth_, top + kColumnRunRows); r += kStep)
            sum -= U16(dot2(U32{} + 0x01010101u, load<U32>(from + r)));
          *to++ = sum;
        }
  }

  __attribute__((noinline)) void emit_possible(const Pair* pairs, i64 n) {
    alignas(64) float terms[2][kBlockCells];
    for (int side = 0; side < 2; ++side)
      transpose_block(
          [&](int k) { return records_[side] + pairs[k].columns[side] * kRecord + kFirstTerm; },
          kPanel, terms[side], kPanel);
    for (int first = 0; first < n; first += kLanes) {
      auto of = [&](int side) {
        return [=, &terms](int term) {
          return load<F32>(terms[side] + (term - kFirstTerm) * kPanel + first);
        };
      };
      const I32 closed = fall_short(pairs + first, products_ + first, of(0), of(1));
      for (u32 bits = clear_signs(U32(closed)); bits; bits &= bits - 1)
        if (const int k = first + __builtin_ctz(bits); k < n)
          emit(out_, pairs[k].columns[0], pairs[k].columns[1]);
    }
  }

  template <class Left, class Right>
  INLINE I32 fall_short(const Pair* pairs, const u32 (*sums)[4], Left a, Right b) const {
    u32 products[4][kLanes];
    FOR_LANES (int l = 0; l < kLanes; ++l)
      FOR_UNROLLED (int m = 0; m < 4; ++m) products[m][l] = sums[l][m];
    F32 with_y;
    FOR_UNROLLED (int l = 0; l < kLanes; ++l) with_y[l] = pairs[l].with_y;
    auto moment = [&](int i, int j) __attribute__((always_inline)) {
      const F32 product = __builtin_convertvector(load<I32>(products[2 * i + j]), F32);
      return mean_of(product, a, Factor(kPlain + i), b, Factor(kPlain + j));
    };
    auto given = [](F32 value) { return Interval{value, F32{} + kFloatError}; };
    Gram gram;
    gram[kB][kB] = gram[kA][kA] = gram[kTarget][kTarget] = given(F32{} + 1);
    gram[kA][kB] = moment(0, 0);
    gram[kProduct][kB] = moment(0, 1);
    gram[kProduct][kA] = moment(1, 0);
    gram[kProduct][kProduct] = moment(1, 1);
    gram[kProduct][kProduct] -= given(F32{} - 1);
    gram[kProduct][kProduct] -= gram[kA][kB] * gram[kA][kB];
    gram[kTarget][kB] = given(b(kMain));
    gram[kTarget][kA] = given(a(kMain));
    gram[kTarget][kProduct] = mean_of(with_y, a, kLeftOfY, b, kRightOfY);
    return falls_short<kB>(gram, threshold_);
  }

  // The runs wrap around on the way, as in products/screen.hpp.
  __attribute__((noinline)) void multiply(const i8* partner, const U16* starts,
                                          u32* products) const {
    const i64 depth = depth_;
    U32 sums[4] = {};
    for (i64 top = 0; top < depth; top += kColumnRunRows)
      FOR_UNROLLED (int part = 0; part < kParts; ++part, starts += 2) {
        const u8* own = shifted_ + top + part * kBytes;
        const i8* other = partner + top + part * kBytes;
        U16 run[4];
        FOR_UNROLLED (int m = 0; m < 4; ++m) run[m] = starts[m % 2] * kShifts[m / 2];
        auto add = [&](i64 r) __attribute__((always_inline)) {
          U32 a[2], b[2];
          FOR_UNROLLED (int f = 0; f < 2; ++f) {
            pin(a[f] = load<U32>(own + f * depth + r));
            pin(b[f] = load<U32>(other + f * depth + r));
          }
          FOR_UNROLLED (int m = 0; m < 4; ++m) pin(run[m] += U16(dot2(a[m / 2], b[m % 2])));
        };
        if (depth - top >= kColumnRunRows)
          FOR_UNROLLED (int r = 0; r < kColumnRunRows; r += kStep) add(r);
        else
          for (i64 r = 0; r < depth - top; r += kStep) add(r);
        FOR_UNROLLED (int m = 0; m < 4; ++m) sums[m] += add_halves(I16(run[m]));
      }
    add_lanes(sums, products);
  }

  const ByteFactors<In> left_, right_;
  const i64 depth_, n_starts_;
  const float threshold_;
  Output& out_;
  Buffer<u8> shifted_;
  Buffer<U16> starts_;  // of the stretch's columns
  Buffer<float> records_[2];
  Buffer<Pair> waiting_;
  i64 n_waiting_ = 0;
  u32 products_[kPanel][4] = {};
};

}  // namespace
}  // namespace kernels
