// Adds up a vector of targets' squares in each query's gaps, as bytes that are rounded up.
#pragma once

#include "loss_targets.hpp"

namespace kernels {
namespace {

class ByteScanner {
 public:
  static constexpr int kBlock = kBytes;  // so that a few hundred rows fit the first-level cache

  ByteScanner(const LossTargets& targets, const GapLists& queries)
      : targets_(targets),
        queries_(queries),
        weights_(targets.rows * kBlock),
        in_runs_(n_gaps(queries, 0) > kOneRun) {}

  // Moves to other targets, which end with -1 as padding.
  void select(const i32* members) {
    members_ = members;
    limited_ = 0;
  }

  // Lists the losses among queries that have at most `most_gaps`, and not many fewer.
  __attribute__((noinline)) void scan(const i32* batch, i64 n, i64 most_gaps, Output& out) {
    if (!limited_) write_weights();
    if (limited_ != most_gaps) set_limits(float(limited_ = most_gaps));
    const Limits limits = limits_;
    const GapLists queries = queries_;
    for (i64 first = 0; first < n; first += kTogether) {
      const i32* rows[kTogether];
      i64 counts[kTogether];
      FOR_UNROLLED (int q = 0; q < kTogether; ++q) {
        const i64* range = queries.starts + batch[smaller(first + q, n - 1)];
        rows[q] = queries.rows + range[0];
        counts[q] = range[1] - range[0];
      }
      Bytes over;
      if (in_runs_) {
        flag_in_runs(weights_, rows, counts, limits, over);
      } else {
        add_rows(weights_, rows, counts, 0, kOneRun, over);
        FOR_UNROLLED (int q = 0; q < kTogether; ++q) over[q] = U8(over[q] >= limits.bytes);
      }
      FOR_UNROLLED (int q = 0; q < kTogether; ++q) {
        if (any(U64(over[q])) && first + q < n) decide(U64(over[q]), batch[first + q], out);
      }
    }
    out.compared += n * most_gaps * kBlock;
  }

 private:
  static constexpr int kTogether = 4;                 // queries
  static constexpr i64 kOneRun = 128, kRunRows = 32;  // gaps that are added up in bytes
  static constexpr i64 kDecisionAsWeights = 128;

  // The least sums of weights that may be too much: as bytes, and of the even and the odd targets.
  struct Limits {
    U8 bytes;
    U16 shorts[2];
  };

  // A byte is full at the largest loss that is allowed. In runs, it is full at twice the share of
  // that loss that one run takes.
  float choose_gain() const {
    const float k = in_runs_ ? float(n_gaps(queries_, 0)) : 1;
    float most = 1e-3f;
    for (int l = 0; l < kBlock && members_[l] >= 0; ++l)
      most = larger(most, targets_.allowed(members_[l], k));
    return 255 / most * (in_runs_ ? smaller(128.0f, k / (2 * kRunRows)) : 1);
  }

  // A weight counts only what a square has above its column's least.
  void write_weights() {
    gain_ = choose_gain();
    const float gain = gain_ * (1 + kRounding);
    for (int first = 0; first < kBlock; first += kPanel) {
      float least[kPanel];
      for (int l = 0; l < kPanel; ++l)
        least[l] = targets_.least_square[larger(members_[first + l], 0)];
      targets_.each_row(members_ + first, [&, weights = weights_ + first](i64 r, const float* x) {
        i32 rounded[kPanel];
        FOR_LANES (int l = 0; l < kPanel; ++l) {
          const float excess = larger(x[l] * x[l] - least[l], 0.0f);
          rounded[l] = i32(smaller(excess * gain, 254.0f)) + (excess > 0);
        }
        u8* __restrict to = weights + r * kBlock;
        FOR_LANES (int l = 0; l < kPanel; ++l) to[l] = u8(rounded[l]);
      });
    }
  }

  void set_limits(float k) {
    for (int l = 0; l < kBlock; ++l) {
      const i32 c = members_[l];
      const float room = c < 0 ? 0 : targets_.allowed(c, k) - k * targets_.least_square[c];
      const float limit = c < 0 ? 65535 : smaller(larger(room * gain_, 0.0f), 65000.0f);
      limits_.bytes[l] = u8(smaller(limit, 255.0f));
      limits_.shorts[l % 2][l / 2] = u16(limit);
    }
  }

  using Bytes = U8[kTogether];

  // Adds the weights in gaps [first, end) of each query, so far as it has them.
  static INLINE void add_rows(const u8* weights, const i32* const* rows, const i64* counts,
                              i64 first, i64 end, Bytes& sums) {
    auto add = [&](int q, i64 at) {
      sums[q] = add_saturating(sums[q], load<U8>(weights + u64(u32(rows[q][at])) * kBlock));
    };
    FOR_UNROLLED (int q = 0; q < kTogether; ++q) sums[q] = U8{};
    const i64 common = smaller(end, counts[kTogether - 1]);  // the last has the fewest
    _Pragma("GCC unroll 2") for (i64 at = first; at < common; ++at)
        FOR_UNROLLED (int q = 0; q < kTogether; ++q) add(q, at);
    if (counts[0] > common && common < end)
      FOR_UNROLLED (int q = 0; q < kTogether; ++q)
        for (i64 at = larger(first, common); at < smaller(end, counts[q]); ++at) add(q, at);
  }

  static INLINE void flag_in_runs(const u8* weights, const i32* const* rows, const i64* counts,
                                  const Limits& limits, Bytes& over) {
    Bytes sums;
    U16 even[kTogether], odd[kTogether];
    FOR_UNROLLED (int q = 0; q < kTogether; ++q) {
      even[q] = odd[q] = U16{};
      over[q] = U8{};
    }
    for (i64 at = 0; at < counts[0]; at += kRunRows) {
      add_rows(weights, rows, counts, at, at + kRunRows, sums);
      FOR_UNROLLED (int q = 0; q < kTogether; ++q) {  // a sum stops before it can overflow
        even[q] = smaller(even[q] + (U16(sums[q]) & 255), U16{} + 65000);
        odd[q] = smaller(odd[q] + (U16(sums[q]) >> 8), U16{} + 65000);
        over[q] = larger(over[q], sums[q]);
      }
    }
    FOR_UNROLLED (int q = 0; q < kTogether; ++q) {
      over[q] = U8(over[q] == 255) | U8(U16(even[q] >= limits.shorts[0]) >> 8) |
                U8(U16(odd[q] >= limits.shorts[1]) << 8);
    }
  }

  __attribute__((noinline)) void decide(U64 flags, i64 query, Output& out) const {
    const i32* rows = queries_.rows + queries_.starts[query];
    for (int w = 0; w < kBytes / 8; ++w)
      for (u64 bits = flags[w] & 0x0101010101010101; bits; bits &= bits - 1) {
        const i32 target = members_[8 * w + __builtin_ctzll(bits) / 8];
        out.compared += n_gaps(queries_, query) * kDecisionAsWeights;
        if (target >= 0 && targets_.loses(target, rows, n_gaps(queries_, query)))
          emit(out, target, queries_.columns[query]);
      }
  }

  const LossTargets& targets_;
  const GapLists& queries_;
  Buffer<u8> weights_;
  const i32* members_ = nullptr;
  const bool in_runs_;
  float gain_ = 0;   // from a square to a weight
  i64 limited_ = 0;  // the gaps for which the limits hold
  Limits limits_;
};

}  // namespace
}  // namespace kernels
