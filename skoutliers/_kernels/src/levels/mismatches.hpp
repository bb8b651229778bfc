// Screens genotypes that are sorted into strata, by counting their mismatches.
//
// A block of targets is bit-sliced. A query lists the rows in which it has 1 or 2, and adds up the
// targets that are lower there. It stops when each has more mismatches than its stratum allows.
#pragma once

#include "common/counter.hpp"
#include "common/sliced.hpp"
#include "dosages.hpp"

namespace kernels {
namespace {

constexpr i64 kMostSortedRows = 8128;  // so that 16 bits hold the place of a plane

// Stratum s has the columns members[starts[s] : starts[s + 1]].
struct Strata {
  static constexpr int kGiven = 3;
  In<u64, 2> bits;
  In<i32> members;
  In<i64> starts;
  i64 n = starts.shape[0] - 1, stride = bits.shape[1] / kDosageLevels;

  const u64* column(i64 member) const { return bits + members[member] * bits.shape[1]; }
};

struct MismatchScan {
  static constexpr int kGiven = 7;
  Strata queries, targets;
  In<i64> firsts;     // for each query, the first target that it meets; they ascend
  In<i16, 2> limits;  // for each two strata, as `limit_mismatches` gives them
  i64 rows;
  double rho;
  bool mirrored;  // whether to look for negative pairs, by swapping the targets' 0 and 2
};

class MismatchScanner {
 public:
  MismatchScanner(const MismatchScan& job, Output& out)
      : job_(job),
        out_(out),
        padded_(padded_rows(job.rows)),
        planes_(2 * padded_ + 1),
        places_(job.firsts.shape[0] * (3 * job.rows + kStep) + kStep + kSpareBits),
        ends_(job.firsts.shape[0] + 1) {
    planes_[2 * padded_] = U64{};
    ends_[0] = 0;
    for (i64 q = 0; q < job.firsts.shape[0]; ++q) list(q);
  }

  // `start` and `next` count the targets.
  void run(i64 start) {
    const Strata &queries = job_.queries, &targets = job_.targets;
    i64 low = 0;  // the block's first stratum
    for (top_ = larger(start, job_.firsts[0]); top_ < targets.starts[targets.n]; top_ += kSliced) {
      const i64 effort = out_.compared + out_.filtered * (job_.rows / 4 + 64);
      if (effort >> 30 || out_.capacity - out_.count < job_.firsts.shape[0] * kSliced) {
        out_.next = top_;
        return;
      }
      while (targets.starts[low + 1] <= top_) ++low;
      is_sliced_ = false;
      for (i64 s = 0; s < queries.n; ++s) {
        const i16* limits = job_.limits + s * targets.n;
        i64 most = -1, high = low;
        for (; high < targets.n && targets.starts[high] < top_ + kSliced; ++high)
          most = larger<i64>(most, limits[high]);
        if (most < 0) continue;
        if (!is_sliced_) slice();
        if (most < 64)
          compare<6>(s, low, high);
        else if (most < 512)
          compare<9>(s, low, high);
        else
          compare<15>(s, low, high);
      }
    }
  }

 private:
  static constexpr int kLevel = 4, kStep = 1 << kLevel;  // rows between two looks at the counts
  static constexpr int kPlaceScale = 4;
  static constexpr i64 kAhead = 8;  // columns to prefetch

  // The planes of a query's mismatches, the likeliest first, padded to whole steps with the empty.
  void list(i64 query) {
    const u64 *some = job_.queries.column(query) + job_.queries.stride,
              *twos = some + job_.queries.stride;
    u16* to = places_ + ends_[query];
    i64 count = 0;
    auto add = [&](const u64* rows, i64 first_plane) {
      for (i64 top = 0; top < padded_; top += 64)
        count += list_bits<kPlaceScale>(rows[top / 64], first_plane + top, to + count);
    };
    add(twos, padded_);
    add(some, 0);
    add(twos, 0);
    for (int spare = 0; spare < kStep; ++spare) to[count + spare] = u16(kPlaceScale * 2 * padded_);
    ends_[query + 1] = ends_[query] + ceil_div(count, kStep) * kStep;
  }

  // A plane for each row has the targets with 0 there, and a second one those with at most 1.
  void slice() {
    const Strata targets = job_.targets;
    const i64 last = targets.starts[targets.n] - 1, stride = targets.stride;
    u64* words = reinterpret_cast<u64*>(&planes_[0]);
    for (i64 c = 0; c < kSliced; ++c) {
      const u64* present = targets.column(smaller(top_ + c, last));
      const u64* coming = targets.column(smaller(top_ + c + kAhead, last));
      for (i64 w = 0; w < kDosageLevels * stride; w += 8) __builtin_prefetch(coming + w);
      for (i64 w = 0; w < padded_ / 64; ++w) {
        const u64 some = present[stride + w], twos = present[2 * stride + w];
        words[w * kSliced + c] = job_.mirrored ? twos : present[w] & ~some;
        words[w * kSliced + c + padded_ * kWords] = job_.mirrored ? some : present[w] & ~twos;
      }
    }
    for (i64 first = 0; first < 2 * padded_; first += 64) slice_words(planes_ + first);
    is_sliced_ = true;
  }

  // One stratum of queries with the block, which has these strata of targets.
  template <int Digits>
  __attribute__((noinline)) void compare(i64 stratum, i64 low, i64 high) {
    // A count starts where one mismatch too many makes it wrap around.
    Counter<Digits> start{};
    U64 possible{};
    for (i64 t = low; t < high; ++t) {
      const i64 limit = job_.limits[stratum * job_.targets.n + t];
      const U64 own = range_(job_.targets.starts[t] - top_, job_.targets.starts[t + 1] - top_);
      possible |= own & ~u64(limit >> 63);
      FOR_UNROLLED (int d = 0; d < Digits; ++d) start.digit[d] |= own & -u64(~limit >> d & 1);
    }
    const char* planes = reinterpret_cast<const char*>(&planes_[0]);
    const u16* places = places_;
    const i64 *ends = ends_, *firsts = job_.firsts, top = top_;
    i64 added = 0;
    for (i64 q = job_.queries.starts[stratum], end = job_.queries.starts[stratum + 1]; q < end;
         ++q) {
      U64 open = possible;
      if (firsts[q] > top) open &= range_(firsts[q] - top, kSliced);
      const u16 *next = places + ends[q], *last = places + ends[q + 1];
      __builtin_prefetch(places + ends[smaller(q + 2, end)]);
      __builtin_prefetch(places + ends[smaller(q + 2, end)] + 32);
      auto plane = [&](i64 k) {
        U64 own = *reinterpret_cast<const U64*>(planes + i64(next[k]) * (kBytes / kPlaceScale));
        pin(own);
        return own;
      };
      Counter<Digits> count = start;
      for (; next < last && any(open); next += kStep, added += kStep)
        open = and_not(open, count.template add<kLevel>(plane, 0));
      if (any(open)) decide(q, open);
    }
    out_.compared += added * kSliced / 64;
  }

  // By each pair's whole table of counts.
  __attribute__((noinline)) void decide(i64 query, U64 open) {
    const char* own = reinterpret_cast<const char*>(job_.queries.column(query));
    const double least = job_.rho * job_.rho * (1 - 1e-12);
    each_sliced(open, [&](i64 c) {
      const DosageCounts counts(own, reinterpret_cast<const char*>(job_.targets.column(top_ + c)),
                                job_.rows);
      const auto& n = counts.rows;
      const i64 x = n[1][0] + n[2][0], y = n[0][1] + n[0][2];
      const double covariance = double(n[0][0] * (n[1][1] + n[1][2] + n[2][1] + n[2][2]) - x * y);
      const double variances =
          double(n[0][0] * (x + 2 * n[2][0]) - x * x) * double(n[0][0] * (y + 2 * n[0][2]) - y * y);
      ++out_.filtered;
      if (covariance * (job_.mirrored ? -1 : 1) * __builtin_fabs(covariance) > least * variances)
        emit(out_, job_.queries.members[query], job_.targets.members[top_ + c]);
    });
  }

  const MismatchScan& job_;
  Output& out_;
  const i64 padded_;  // rows
  i64 top_ = 0;       // the block's first target
  bool is_sliced_ = false;
  Buffer<U64> planes_;
  Buffer<u16> places_;
  Buffer<i64> ends_;  // of each query's places
  const SlicedRanges range_;
};

Output scan_mismatches(const MismatchScan& job, i64 start, Output out) {
  const Strata &queries = job.queries, &targets = job.targets;
  REQUIRE(8 * queries.stride == plane_bytes(job.rows) && targets.stride == queries.stride);
  REQUIRE(job.rows <= kMostSortedRows && job.limits.shape[0] == queries.n);
  REQUIRE(job.limits.shape[1] == targets.n && job.firsts.shape[0] == queries.starts[queries.n]);
  REQUIRE(job.firsts && out.capacity >= job.firsts.shape[0] * kSliced);
  MismatchScanner(job, out).run(start);
  return out;
}

}  // namespace
}  // namespace kernels
