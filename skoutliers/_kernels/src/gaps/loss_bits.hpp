// Counts a block of targets' heavy rows among each query's gaps, with one vector for each row.
#pragma once

#include "common/counter.hpp"
#include "loss_targets.hpp"

namespace kernels {
namespace {

class BitScanner {
 public:
  static constexpr int kBlock = 8 * kBytes, kWords = kBlock / 64;
  static constexpr i64 kMostGaps = 255;

  BitScanner(const LossTargets& targets, const GapLists& queries)
      : targets_(targets), queries_(queries), bits_(targets.rows) {}

  // Moves to other targets, which end with -1 as padding.
  void select(const i32* members) {
    members_ = members;
    limited_ = 0;
  }

  // For each query of a range: a bit for each eighth of the block in which one may lose too much.
  void scan(i64 first, i64 n, i64 most_gaps, u8* open) {
    if (!limited_) write_bits();
    if (limited_ != most_gaps) set_limits(limited_ = most_gaps);
    if (most_gaps < 16)
      scan_with<4>(first, n, open);
    else if (most_gaps < 64)
      scan_with<6>(first, n, open);
    else
      scan_with<kDigits>(first, n, open);
  }

 private:
  static constexpr int kDigits = 8;

  void write_bits() {
    for (int l = 0; l < kBlock && members_[l] >= 0; ++l) splits_[l] = targets_.split(members_[l]);
    u8* bytes = reinterpret_cast<u8*>(&bits_[0]);
    const float rows = float(targets_.rows);
    for (int first = 0; first < kBlock; first += kPanel)
      targets_.each_row(members_ + first, [=](i64 r, const float* x) {
        u32 heavy = 0;
        FOR_UNROLLED (int l = 0; l < kPanel; l += kLanes)
          heavy |= set_signs(U32(load<F32>(x + l) * load<F32>(x + l) * rows > kHeavy)) << l;
        store(bytes + (r * kBlock + first) / 8, u16(heavy));
      });
  }

  // A count starts where one heavy row too many makes it wrap around.
  void set_limits(i64 k) {
    std::memset(starts_, 0, sizeof starts_);
    std::memset(lost_, 0, sizeof lost_);
    for (int l = 0; l < kBlock && members_[l] >= 0; ++l) {
      const float harmless = targets_.harmless(members_[l], splits_[l], float(k));
      const u64 start = ~u64(smaller(larger(harmless, 0.0f), float(k)));
      lost_[l / 64] |= u64(!(harmless >= 0)) << l % 64;
      FOR_UNROLLED (int d = 0; d < kDigits; ++d) starts_[d][l / 64] |= (start >> d & 1) << l % 64;
    }
  }

  template <int Digits>
  __attribute__((noinline)) void scan_with(i64 first, i64 n, u8* __restrict open) const {
    const U64* bits = bits_;
    const i64* starts = queries_.starts + first;
    for (i64 q = 0; q < n; ++q) {
      const i32* rows = queries_.rows + starts[q];
      const i64 k = starts[q + 1] - starts[q];
      auto plane = [&](i64 at) {
        U64 own = bits[u32(rows[at])];
        pin(own);
        return own;
      };
      Counter<Digits> count;
      FOR_UNROLLED (int d = 0; d < Digits; ++d) count.digit[d] = load<U64>(starts_[d]);
      U64 over = load<U64>(lost_);
      if constexpr (Digits > 4)
        for (i64 left = k / 16; left; --left, rows += 16) over |= count.template add<4>(plane, 0);
      if (k & 8) {
        over |= count.template add<3>(plane, 0);
        rows += 8;
      }
      if (k & 4) {
        over |= count.template add<2>(plane, 0);
        rows += 4;
      }
      if (k & 2) {
        over |= count.template add<1>(plane, 0);
        rows += 2;
      }
      if (k & 1) over |= count.template add<0>(plane, 0);
      open[q] = nonzero_eighths(over);
    }
  }

  const LossTargets& targets_;
  const GapLists& queries_;
  Buffer<U64> bits_;
  const i32* members_ = nullptr;
  i64 limited_ = 0;  // the gaps for which the limits hold
  LossTargets::Split splits_[kBlock];
  u64 starts_[kDigits][kWords], lost_[kWords];
};

}  // namespace
}  // namespace kernels
