// Lists the pairs in which a query's gaps leave a target less than a cutoff of the threshold. It
// rules out the others in four steps, each dearer and tighter than the last: by the target's
// largest values, by its heavy rows as bits, by e in bytes, and by e and a.
#pragma once

#include "loss_bits.hpp"
#include "loss_bytes.hpp"

namespace kernels {
namespace {

// The chosen bit of each of 64 bytes, of which only the first n count.
INLINE u64 one_bit_of_each(const u8* bytes, int bit, i64 n) {
  constexpr u64 kLowBits = 0x0101010101010101, kIntoTopByte = 0x0102040810204080;
  u64 bits = 0;
  FOR_UNROLLED (int k = 0; k < 64; k += 8)
    bits |= (load<u64>(bytes + k) >> bit & kLowBits) * kIntoTopByte >> 56 << k;
  return n < 64 ? bits & ((u64(1) << n) - 1) : bits;
}

class LossScanner {
 public:
  LossScanner(const LossTargets& t, const GapLists& q)
      : targets_(t),
        queries_(q),
        order_(t.n),
        bits_(t, q),
        bytes_{{t, q}, {t, q}, {t, q}, {t, q}, {t, q}, {t, q}, {t, q}, {t, q}} {}

  // `start` and `next` name a range of the sorted targets, and the query at which it resumes. The
  // range is spelled out, since the tier that resumes may have blocks of another size.
  void run(i64 start, Output& out) {
    const i64 n_targets = sort_targets(), range = start / queries_.n;
    i64 size = start ? smaller<i64>(range % kSizes, kBlock) : kBlock, first = start % queries_.n;
    for (i64 top = range / kSizes; top < n_targets;) {
      i32 members[kBlock];
      for (i64 k = 0; k < kBlock; ++k)
        members[k] = k < size && top + k < n_targets ? order_[top + k] : -1;
      bits_.select(members);
      for (int part = 0; part < kParts; ++part) bytes_[part].select(members + part * kPart);
      const i64 end = end_of(members[0]);
      for (i64 most = 0; first < end;) {
        if (out.compared >> 35 || out.capacity - out.count < kBatch * kBlock) {
          out.next = (top * kSizes + size) * queries_.n + first;
          return;
        }
        // Limits for more gaps hold for fewer too, so a batch has nearly the same number.
        if (!most || n_gaps(queries_, first) < most - most / 16) most = n_gaps(queries_, first);
        i64 n = smaller(kBatch, end - first);
        while (n_gaps(queries_, first + n - 1) < most - most / 16) n -= ceil_div(n - 1, 8);
        scan(members, first, n, most, out);
        first += n;
      }
      top += size;
      size = kBlock;
      first = 0;
    }
  }

 private:
  static constexpr int kBlock = BitScanner::kBlock, kPart = ByteScanner::kBlock;
  static constexpr int kParts = kBlock / kPart;
  static constexpr i64 kSizes = 1024;               // above the block of any tier
  static constexpr i64 kBatch = 2048, kTrial = 32;  // queries
  static constexpr i64 kBitRowAsWeights = 96;

  // Later queries have too few gaps to harm this target.
  i64 end_of(i32 target) const {
    return target < 0 ? 0 : ceil_div(targets_.grades[target] * queries_.n, kGrades);
  }

  // Puts the riskiest first, and returns how many are at any risk.
  i64 sort_targets() {
    constexpr i64 kPlaces = (kGrades + 1) * kSpikes;
    auto place = [&](i64 c) {
      return kPlaces - 1 - targets_.grades[c] * kSpikes - targets_.spikiness[c];
    };
    i32 starts[kPlaces + 1] = {};
    for (i64 c = 0; c < targets_.n; ++c) ++starts[place(c) + 1];
    for (i64 k = 0; k < kPlaces; ++k) starts[k + 1] += starts[k];
    const i64 n = starts[kGrades * kSpikes];
    for (i64 c = 0; c < targets_.n; ++c) order_[starts[place(c)]++] = i32(c);
    return n;
  }

  void scan(const i32* members, i64 first, i64 n, i64 most_gaps, Output& out) {
    u8 open[kBatch];
    std::memset(open, 255, ceil_div(n, 64) * 64);
    if (most_gaps <= BitScanner::kMostGaps) {
      i64 counted = smaller(n, kTrial), n_open = 0;
      bits_.scan(first, counted, most_gaps, open);
      for (i64 q = 0; q < counted; ++q) n_open += __builtin_popcount(open[q]);
      if (4 * n_open < 3 * kParts * counted)  // or else the bits rule out too little to pay
      {
        bits_.scan(first + counted, n - counted, most_gaps, open + counted);
        counted = n;
      }
      out.compared += counted * most_gaps * kBitRowAsWeights;
    }
    i32 batch[kBatch];
    for (int part = 0; part < kParts; ++part) {
      const i64 end = smaller(n, end_of(members[part * kPart]) - first);
      i64 count = 0;
      for (i64 top = 0; top < end; top += 64)
        for (u64 bits = one_bit_of_each(open + top, part, end - top); bits; bits &= bits - 1)
          batch[count++] = i32(first + top + __builtin_ctzll(bits));
      if (count) bytes_[part].scan(batch, count, most_gaps, out);
    }
  }

  const LossTargets& targets_;
  const GapLists& queries_;
  Buffer<i32> order_;
  BitScanner bits_;
  ByteScanner bytes_[kParts];
};

Output find_losses(const Table& table, In<float> moves, const GapLists& queries,
                   const SharedRows& rule, float cutoff, i64 start, Output out) {
  REQUIRE(queries.starts.shape[0] == queries.n + 1 && (!moves || moves.shape[0] == table.n));
  const LossTargets targets(table, moves, queries, rule, cutoff);
  LossScanner(targets, queries).run(start, out);
  return out;
}

}  // namespace
}  // namespace kernels
