// Buckets, and the bit-sliced scan inside them.
//
// A block of targets is transposed so that one vector holds one sign of every target. A query then
// adds up only the planes on which its own projection is large, with full adders on whole vectors.
// That takes two instructions for a plane and 512 targets, and needs no vector popcount.
#pragma once

#include "common/counter.hpp"
#include "common/loops.hpp"
#include "common/sliced.hpp"
#include "listing.hpp"

namespace kernels {
namespace {

// Table number t has the key bits [first_bit + t * bits, first_bit + (t + 1) * bits).
struct Keys {
  static constexpr int kGiven = 3;
  i64 first_bit, bits, table;
};

// Bucket b compares queries[query_starts[b] : query_starts[b + 1]] with the like range of targets.
struct Scan {
  static constexpr int kGiven = 12;
  Sketches left, right;
  In<i32> queries;
  In<i64> query_starts;
  In<i32> targets;
  In<i64> target_starts;
  bool upper;  // both lists ascend, and only query < target counts
  i64 probe_planes;
  In<i32> cutoffs;  // mismatches allowed, by the number of real probes
  BitFilter filter;
  Keys keys;  // a pair that collides in an earlier table is left to that table
  i64 start;
  i64 buckets = query_starts.shape[0] - 1, probes = cutoffs.shape[0] - 1;
};

constexpr i64 kScanQueries = 2048, kScanRoom = kScanQueries * 512;

// A block is one vector of targets, or two that lie side by side for each plane.
constexpr int kTargets = kSliced, kHalves = kTargets < 512 ? 2 : 1;
constexpr int kBlockTargets = kHalves * kTargets, kBlocks = 512 / kBlockTargets;
constexpr i64 kHeldQueries = 8 * kScanQueries;  // that share one transposition of the targets
constexpr i64 kLongRecord = 64;  // words of probes, beyond which a query is read where it lies
constexpr i64 kAhead = 12;       // columns to prefetch
constexpr i64 kBurst = 8;  // columns that are fetched together, so that their page walks overlap

// Equal for a column and its negation: the bits are taken relative to the first.
INLINE u32 key_of(const u64* signs, const Keys& keys, i64 table) {
  const i64 first = keys.first_bit + table * keys.bits, last = first + keys.bits - 1;
  const u64 bits = signs[first / 64] >> first % 64 | signs[last / 64] << 1 << (63 - first % 64);
  return u32(((bits ^ -(bits & 1)) & ((u64(1) << keys.bits) - 1)) >> 1);
}

// A stable counting sort by key. It leaves each member's in `key`.
void bucket(Sketches sketches, Keys keys, In<i32> members, Out<i32> key, Out<i32> order,
            Out<i64> starts) {
  const i64 n = members.shape[0], buckets = i64(1) << (keys.bits - 1);
  REQUIRE(key.shape[0] == n && order.shape[0] == n && starts.shape[0] == buckets + 1);
  const i64 word = (keys.first_bit + keys.table * keys.bits) / 64;
  Buffer<u32> cursor(buckets);
  std::memset(cursor, 0, buckets * sizeof(u32));
  for (i64 k = 0; k < n; ++k) {
    __builtin_prefetch(signs_of(sketches, members[smaller(k + 32, n - 1)]) + word);
    key[k] = i32(key_of(signs_of(sketches, members[k]), keys, keys.table));
  }
  auto key_at = [own = key.data](i64 k) { return own[k]; };
  count_bins(n, &cursor[0], key_at);
  starts[0] = 0;
  for (i64 b = 0; b < buckets; ++b) {
    starts[b + 1] = starts[b] + cursor[b];
    cursor[b] = u32(starts[b]);
  }
  read_ahead(n, key_at,
             [=, next = &cursor[0]](i64 k, i32 own) { order[next[own]++] = members[k]; });
}

INLINE void prefetch(const u64* from, i64 words) {
  for (i64 w = 0; w < words; w += 8) __builtin_prefetch(from + w);
  __builtin_prefetch(from + words - 1);
}

// Into the second-level cache. The wait is for the page, so the lines in between come cheaply
// later.
INLINE void fetch_ends(const u64* from, i64 words) {
  __builtin_prefetch(from, 0, 2);
  __builtin_prefetch(from + words - 1, 0, 2);
}

// Afterwards, bit b of lane l of planes[h * kHalves] is sign h of target b * kWords + l.
void slice_targets(const Scan& job, const i32* targets, i64 count, U64* planes) {
  const i64 words = job.probe_planes / 64;
  const Sketches right = job.right;
  // For spare probes.
  planes[job.probe_planes * kHalves] = ~U64{};
  planes[(job.probe_planes + 1) * kHalves] = U64{};
  u64* cells = reinterpret_cast<u64*>(planes);
  for (i64 c = 0; c < count; c += kWords) {  // whole vectors: the rows of `cells` share cache sets
    const u64* signs[kWords];
    for (int l = 0; l < kWords; ++l) {
      prefetch(signs_of(right, targets[smaller(c + l + kAhead, count - 1)]), words);
      signs[l] = signs_of(right, targets[smaller(c + l, count - 1)]);
    }
    for (i64 w = 0; w < words; ++w)
      FOR_UNROLLED (int l = 0; l < kWords; ++l)
        cells[(w * kTargets + c) * kHalves + l] = signs[l][w];
  }
  for (i64 w = 0; w < words; ++w) {
    U64* own = planes + w * 64 * kHalves;
    for (i64 k = ceil_div(count, kWords); k < 64; ++k) own[k * kHalves] = U64{};
    slice_words<kHalves>(own);
  }
}

// Clear for the targets that agree with the query on very many probes or on very few. The count
// starts where it takes the first kind just past 2^Digits, so that both kinds end within one limit.
template <int Digits, class Bits>
INLINE Bits rule_out(const U64* planes, const u16* probes, i64 n_probes, const u64* limits) {
  auto plane = [&](i64 k) {
    return *reinterpret_cast<const Bits*>(reinterpret_cast<const char*>(planes) +
                                          i64(probes[k]) * kWords * kHalves);
  };
  Counter<Digits, true, Bits> count;
  FOR_UNROLLED (int k = 0; k < Digits; ++k) fill(count.digit[k], limits[2 * k]);
  if (Digits == 5 && n_probes == 32) count.template add<5>(plane, 0);
  if constexpr (Digits > 5)
    for (i64 left = n_probes / 32; left; --left, probes += 32) count.template add<5>(plane, 0);
  if (n_probes & 16) {
    count.template add<4>(plane, 0);
    probes += 16;
  }
  if (n_probes & 8) count.template add<3>(plane, 0);
  Bits beyond;
  fill(beyond, 0);
  FOR_UNROLLED (int k = 0; k < Digits; ++k)
    if (limits[2 * k + 1])  // nearly all queries have the same limit, so this is well predicted
      beyond = beyond | count.digit[k];
    else
      beyond = beyond & count.digit[k];
  return beyond;
}

INLINE bool collided_earlier(const Keys& keys, const u64* a, const u64* b) {
  for (i64 table = 0; table < keys.table; ++table)
    if (key_of(a, keys, table) == key_of(b, keys, table)) return true;
  return false;
}

// Sends matches through the bit filter. They wait in line, so that their signs arrive meanwhile.
class Follower {
 public:
  Follower(const Scan& job, Output& out) : job_(job), out_(out) {}

  __attribute__((noinline)) void add(U64 hits, i32 query, const i32* targets) {
    const i64 words = job_.filter.words[0];
    prefetch(signs_of(job_.left, query), words);
    each_sliced(hits, [&](i64 c) __attribute__((always_inline)) {
      prefetch(signs_of(job_.right, targets[c]), words);
      if (added_ - done_ == kWaiting) filter_oldest();
      line_[added_++ % kWaiting] = {query, targets[c]};
    });
  }

  __attribute__((noinline)) void finish() {
    while (done_ < added_) filter_oldest();
  }

 private:
  static constexpr u64 kWaiting = 8;

  INLINE void filter_oldest() {
    const Match match = line_[done_++ % kWaiting];
    const u64 *a = signs_of(job_.left, match.query), *b = signs_of(job_.right, match.target);
    ++out_.filtered;
    if (passes(job_.filter, a, b) && !collided_earlier(job_.keys, a, b))
      emit(out_, match.query, match.target);
  }

  const Scan& job_;
  Output& out_;
  u64 added_ = 0, done_ = 0;
  struct Match {
    i32 query, target;
  } line_[kWaiting];
};

template <int Digits>
class Scanner {
 public:
  Scanner(const Scan& job, Output& out)
      : job_(job),
        out_(out),
        follower_(job, out),
        record_(job.probes / 4 + 1),
        planes_(kBlocks * kHalves * (job.probe_planes + 2)),
        records_(record_ > kLongRecord ? 1 : kHeldQueries * record_ + 4),
        limits_((job.probes + 1) * 2 * Digits) {
    for (i64 real = 0; real <= job.probes; ++real) {
      const i64 start = (1 << Digits) - (job.probes - job.cutoffs[real]);
      const i64 limit = smaller<i64>(start + job.probes - real + job.cutoffs[real], kMostCounted);
      for (int k = 0; k < Digits; ++k) {
        limits_[(real * Digits + k) * 2] = start >> k & 1 ? ~u64(0) : 0;
        limits_[(real * Digits + k) * 2 + 1] = limit >> k & 1 ? 0 : ~u64(0);
      }
    }
  }

  // A unit, which `start` and `next` count, is up to kScanQueries queries against 512 targets.
  void run() {
    i64 unit = 0;
    for (i64 b = 0; b < job_.buckets; ++b)
      for (i64 q = job_.query_starts[b]; q < job_.query_starts[b + 1]; q += kHeldQueries) {
        const i64 n_queries = smaller(kHeldQueries, job_.query_starts[b + 1] - q);
        const i64 first_target = job_.target_starts[b];
        copied_ = 0;
        // Full blocks go last, where the triangle gives them the most queries.
        for (i64 end = job_.target_starts[b + 1]; end > first_target; end -= 512) {
          std::memset(sliced_, 0, sizeof sliced_);
          for (i64 part = 0; part < n_queries; part += kScanQueries, ++unit) {
            if (unit < job_.start) continue;
            const i64 effort = out_.compared * job_.probes + (out_.filtered << 14);
            if (effort >> 35 || out_.capacity - out_.count < kScanRoom) {
              out_.next = unit;
              return;
            }
            for (i64 t = larger(end - 512, first_target), block = 0; t < end; t += kBlockTargets)
              compare(job_.queries + q, part, smaller(part + kScanQueries, n_queries),
                      job_.targets + t, smaller<i64>(kBlockTargets, end - t), block++);
          }
        }
      }
  }

 private:
  static constexpr i64 kMostCounted = (1 << Digits) - 1;

  void copy_records(const i32* queries, i64 end) {
    const Sketches left = job_.left;
    const i64 record = record_;
    for (; copied_ < end; ++copied_) {
      prefetch(left.data + queries[smaller(copied_ + kAhead, end - 1)] * left.stride, record);
      const u64* from = left.data + queries[copied_] * left.stride;
      for (i64 w = 0; w < record; w += 4)
        std::memcpy(records_ + copied_ * record + w, from + w, 32);
    }
  }

  void compare(const i32* queries, i64 begin, i64 end, const i32* targets, i64 count, i64 block) {
    if (job_.upper && queries[begin] >= targets[count - 1]) return;
    const bool fresh = !copied_ && job_.buckets > 1;
    const bool in_place = Digits > 7 && record_ > kLongRecord;
    if (!in_place) copy_records(queries, end);
    U64* planes = planes_ + block * kHalves * (job_.probe_planes + 2);
    for (i64 t = 0; !sliced_[block] && t < count; t += kTargets)
      slice_targets(job_, targets + t, smaller<i64>(kTargets, count - t), planes + t / kTargets);
    sliced_[block] = true;
    const i64 coming = fresh ? job_.queries + job_.query_starts[job_.buckets] - queries - end : 0;
    const Sketches left = job_.left;
    const i64 record = record_, probes = job_.probes, wanted = record + job_.probe_planes / 64;
    const u64 *limits = limits_, *records = records_;
    U64 open[kHalves];
    auto open_from = [&](i64 first) {
      FOR_UNROLLED (int h = 0; h < kHalves; ++h)
        open[h] = range_(first - h * kTargets, count - h * kTargets);
    };
    open_from(0);
    i64 first = 0, compared = 0;
    i32 next_target = job_.upper ? targets[0] : INT32_MAX;
    for (i64 q = begin; q < end; ++q) {
      if (queries[q] >= next_target) {
        while (first < count && targets[first] <= queries[q]) ++first;
        if (first == count) break;
        open_from(first);
        next_target = targets[first];
      }
      compared += count - first;
      // The next bucket's columns come from all over memory, so fetch them behind this one's work.
      if (q % kBurst == 0 && q + kBurst <= coming)
        for (i64 k = end + q; k < end + q + kBurst; ++k)
          fetch_ends(left.data + queries[k] * left.stride, wanted);
      const u64* own = in_place ? left.data + queries[q] * left.stride : records + q * record;
      const u64 real = own[record - 1];
      const u16* own_probes = reinterpret_cast<const u16*>(own);
      const u64* own_limits = limits + real * 2 * Digits;
      auto follow = [&](U64 ruled_out, int half) {
        const U64 hits = and_not(open[half], ruled_out);
        if (any(hits)) follower_.add(hits, queries[q], targets + half * kTargets);
      };
      if constexpr (kHalves == 2)
        if (first < kTargets && count > kTargets) {
          const Twice both = rule_out<Digits, Twice>(planes, own_probes, probes, own_limits);
          follow(both.a, 0);
          follow(both.b, 1);
          continue;
        }
      const int half = first >= kTargets;
      follow(rule_out<Digits, U64>(planes + half, own_probes, probes, own_limits), half);
    }
    follower_.finish();
    out_.compared += compared;
  }

  const Scan& job_;
  Output& out_;
  Follower follower_;
  const i64 record_;
  i64 copied_ = 0;
  bool sliced_[kBlocks];
  Buffer<U64> planes_;
  Buffer<u64> records_, limits_;
  const SlicedRanges range_;
};

Output scan(const Scan& job, Output out) {
  REQUIRE(job.target_starts.shape[0] == job.buckets + 1 && out.capacity >= kScanRoom);
  if (job.probes <= 32)
    Scanner<5>(job, out).run();
  else if (job.probes <= 64)
    Scanner<6>(job, out).run();
  else if (job.probes <= 128)
    Scanner<7>(job, out).run();
  else if (job.probes <= 512)
    Scanner<9>(job, out).run();
  else
    Scanner<13>(job, out).run();
  return out;
}

}  // namespace
}  // namespace kernels
